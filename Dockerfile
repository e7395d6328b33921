FROM python:3.11.14-slim-bookworm AS build
RUN python -m venv /opt/codedcache
COPY . /source
RUN /opt/codedcache/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11.14-slim-bookworm
RUN useradd --create-home --uid 10001 codedcache && install -d -o codedcache /var/cache/codedcache
COPY --from=build /opt/codedcache /opt/codedcache
# numba keeps compiled code beside the source by default, where this user cannot write.
ENV PATH=/opt/codedcache/bin:$PATH NUMBA_CACHE_DIR=/var/cache/codedcache PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/codedcache
EXPOSE 6066
CMD ["codedcache", "worker", "--web-host", "0.0.0.0"]
