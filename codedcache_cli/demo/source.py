"""The demo's requests: a log, or else a generated workload."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from codedcache.catalog import Catalog
from codedcache.rounds.requests import Requests
from codedcache.settings import Settings
from codedcache_cli.options.log import LogOptions
from producers.workloads import Workload, zipf_catalog

FILES = 2000
EXPONENT = 0.8
REQUESTS = 200_000
MOST_ROUNDS = 5000


class Source(NamedTuple):
    settings: Settings
    """With the catalog of a generated workload."""
    batches: Iterable[Requests]
    total: int | None
    description: str
    paths: Sequence[Path] = ()
    """The files on disk that were read, which may lie inside a folder that was named."""


@contextmanager
def demo_source(logs: Sequence[str], reading: LogOptions, settings: Settings) -> Iterator[Source]:
    if not logs:
        yield _generated(settings)
        return
    with reading.open(logs, keep_times=True, settings=settings) as log:
        yield Source(settings, log.batches(), log.total, ", ".join(logs), log.paths)


def _generated(settings: Settings) -> Source:
    catalog, law = settings.catalog, "by the catalog's weights"
    if catalog.weights is None:
        zipf = zipf_catalog(len(catalog) or FILES, EXPONENT)
        catalog, law = (
            Catalog(catalog.files or zipf.files, zipf.weights),
            f"by a Zipf law of exponent {EXPONENT}",
        )
    workload = Workload(
        catalog=catalog,
        users=settings.users,
        rounds=min(MOST_ROUNDS, max(1, REQUESTS // settings.users)),
        request_rate=settings.window and settings.users / settings.window,
    )
    description = f"generated requests for {len(catalog):,} files, {law}"
    return Source(replace(settings, catalog=catalog), workload.batches(), workload.total, description)
