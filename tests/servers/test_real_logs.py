"""The logs that Debian's servers write, against what their clients received."""

import time
import uuid
from operator import attrgetter, itemgetter

import pytest

from producers import ReadOptions, open_log
from tests.rig import eventually
from tests.servers.origin import HOST, SITE, SIZES, fetch
from tests.servers.programs import lines_of

VISITS = [
    ("127.0.0.2", "GET", "/index.html"),
    ("127.0.0.3", "GET", "/film.mp4"),
    ("127.0.0.2", "POST", "/index.html"),
    ("127.0.0.4", "GET", "/film.mp4"),
    ("127.0.0.3", "GET", "/missing"),
    ("127.0.0.4", "GET", "/index.html?lang=en&page=2"),
    ("127.0.0.2", "GET", "/a%20b.txt"),
    ("127.0.0.5", "GET", "/empty"),
    ("127.0.0.5", "GET", "/index.html"),
]
BODY, WITH_HEADERS = attrgetter("body_bytes"), attrgetter("all_bytes")

CUSTOM = (
    '$time_iso8601|$host|$status|$request_time|$request_length|$body_bytes_sent|"$http_user_agent"|'
    "$remote_addr:$remote_port|$upstream_addr|$request_method $request_uri $server_protocol"
)
JSON = (
    '{"time_local":"$time_local","host":"$host","remote_addr":"$remote_addr","remote_user":"$remote_user",'
    '"request":"$request","status":"$status","request_length":$request_length,"bytes_sent":$bytes_sent,'
    '"body_bytes_sent":$body_bytes_sent,"http_user_agent":"$http_user_agent"}'
)


class Visits:
    def __init__(self, port, prefix="", host=SITE):
        self._start = time.time()
        self._replies = [fetch(port, client, method, prefix + path, host) for client, method, path in VISITS]
        assert [reply.status for reply in self._replies] == [200] * 4 + [404] + [200] * 4
        served = [reply.body_bytes for reply in self._replies if reply.counts]
        assert served == [1234, SIZES["/film.mp4"], SIZES["/film.mp4"], 1234, 17, 0, 1234]

    def assert_read(self, path, size, file=attrgetter("target"), **options):
        # Under --strict, a line that is not understood fails the reading.
        with open_log(path, ReadOptions(strict=True, **options)) as log:
            (batch,) = log.batches()
            skipped = {entry["reason"]: entry["lines"] for entry in log.report()["skipped"]}
        wanted = [(reply.client, file(reply), size(reply)) for reply in self._replies if reply.counts]
        # A server may log a request after the next one, so the order is not compared.
        assert sorted(zip(batch.users, batch.files, batch.sizes, strict=True)) == sorted(
            wanted, key=itemgetter(0, 1)
        )
        assert (skipped["not a GET"], skipped["not answered 200, 206 or 304"]) == (1, 1)
        assert all(self._start - 2 <= moment <= time.time() + 2 for moment in batch.times)


@pytest.mark.parametrize(
    ("definition", "options"),
    [
        ("", {}),
        (f"log_format own '{CUSTOM}';", {"log_format": CUSTOM}),
        (f"log_format own escape=json '{JSON}';", {}),
        (f"log_format own escape=json '{JSON}';", {"log_format": JSON}),
    ],
    ids=["stock", "custom", "json", "json by its format"],
)
def test_nginx(programs, origin, port, definition, options):
    log = programs.folder / "access.log"
    logging = f"{definition} access_log {log} {'own' if definition else ''};"
    config = programs.configure("nginx.conf", port=port, origin=origin, logging=logging)
    programs.start("nginx", "-c", config, "-e", "stderr", port=port)
    visits = Visits(port)
    lines_of(log, len(VISITS))
    visits.assert_read(log, BODY, **options)


def test_squid(programs, origin, port):
    # The name keeps its shared memory apart from any other Squid's.
    name = f"test{uuid.uuid4().hex[:12]}"
    programs.start("squid", "-N", "-n", name, "-f", programs.configure("squid.conf", port=port), port=port)
    visits = Visits(port, f"http://{HOST}:{origin}", f"{HOST}:{origin}")
    lines_of(log := programs.folder / "access.log", len(VISITS), "http://")
    assert "TCP_MEM_HIT" in log.read_text()
    # Squid logs a URL only up to its question mark.
    visits.assert_read(log, WITH_HEADERS, lambda reply: "".join(reply.target.partition("?")[:2]))


@pytest.mark.parametrize("name", ["haproxy.out", "syslog.log", "traditional.log"])
def test_haproxy(programs, origin, port, name):
    syslog = programs.configure("rsyslog.conf")
    programs.start("rsyslogd", "-n", "-iNONE", "-f", syslog, file=programs.folder / "syslog.sock")
    programs.start(
        "haproxy", "-db", "-f", programs.configure("haproxy.cfg", port=port, origin=origin), port=port
    )
    visits = Visits(port)
    lines_of(programs.folder / name, len(VISITS))
    # HAProxy counts the headers as it stores them, which is a few bytes off the 140 or so that it sends.
    visits.assert_read(programs.folder / name, lambda reply: pytest.approx(reply.all_bytes, abs=30))


def test_varnish(programs, origin, port):
    state = ("-n", programs.folder / "varnish")
    addresses = ("-a", f"{HOST}:{port}", "-b", f"{HOST}:{origin}", "-T", "none")
    small = ("-s", "malloc,8m", "-p", "vsl_space=1m", "-p", "thread_pool_min=10")
    programs.start("varnishd", "-F", "-j", "none", *state, *addresses, *small, port=port)
    visits = Visits(port)

    def logged():
        text = programs.output_of("varnishncsa", "-d", *state)
        return text.count("\n") == len(VISITS) and text

    log = programs.write("varnishncsa.log", eventually(logged))
    visits.assert_read(log, BODY, lambda reply: f"http://{SITE}{reply.target}")


def test_caddy(programs, origin, port):
    config = programs.configure("Caddyfile", port=port, origin=origin)
    log = programs.start("caddy", "run", "--config", config, port=port)
    visits = Visits(port)
    lines_of(log, len(VISITS), "handled request")
    assert "admin endpoint disabled" in log.read_text()
    visits.assert_read(log, BODY)
