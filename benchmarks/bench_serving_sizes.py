"""What a miss costs the hub, and what both take in memory, with few files and with very many.

A real worker lists all the files. The time that is measured ends when the hub has applied a new placement,
so it includes that work too. It takes about a quarter of an hour.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import count
from random import Random
from typing import NamedTuple

from benchmarks.support import filled
from benchmarks.support.harness import Bench, Figure
from benchmarks.support.kafka import cpu_seconds_of, fresh_topics, local_broker, megabytes
from benchmarks.support.serving import new_folder
from codedcache.records import listed_files
from streams import current_placement
from tests.codedcache_serve.support.deployment import Deployment
from tests.codedcache_serve.support.site import Site
from tests.rig import Rig, eventually

FEW, MANY = 10_000, 500_000
MISSES_PER_SECOND = 10
_LEAST_SECONDS = 30
_FILES_PER_ROUND = 5000


class Cost(NamedTuple):
    cpu_per_miss: float
    misses: int
    longest_miss: float
    hub_megabytes: float
    edge_megabytes: float
    start_seconds: float


def run(bench: Bench) -> Iterator[Figure]:
    with local_broker(bench) as broker:
        few, many = (_measure(bench, broker, files) for files in (FEW, MANY))
    detail = (
        f"{1000 * many.cpu_per_miss:.1f} ms over {many.misses:,} misses, "
        f"against {1000 * few.cpu_per_miss:.1f} ms over {few.misses:,}"
    )
    name = f"the hub's CPU for a miss at {MANY:,} files"
    yield Figure(name, many.cpu_per_miss / few.cpu_per_miss, f"of that at {FEW:,}", detail, at_most=1.5)
    yield Figure(
        "the longest of those misses", many.longest_miss, "s", f"{few.longest_miss:.2f} s at {FEW:,}"
    )
    yield Figure("the hub's peak memory", many.hub_megabytes, "MB", _at_few(few.hub_megabytes), at_most=600)
    yield Figure("an edge's peak memory", many.edge_megabytes, "MB", _at_few(few.edge_megabytes), at_most=300)
    yield Figure("both start, one after the other, in", many.start_seconds, "s", _at_few(few.start_seconds))


def _at_few(value: float) -> str:
    return f"{value:.0f} at {FEW:,}"


def _measure(bench: Bench, broker: str, files: int) -> Cost:
    with ExitStack() as stack:
        site, folder = stack.enter_context(closing(Site())), new_folder(bench)
        rig = stack.enter_context(fresh_topics(bench, broker))
        filled.fill_hub(folder / "hub", site.url, 1, files)
        filled.fill_edge(folder / "edge-0", folder / "hub", site.url, 1)
        _teach_worker(rig, files)
        started_at = time.perf_counter()
        link = stack.enter_context(closing(Deployment(folder, site.url, *rig.flags, edges=1, forks=False)))
        start_seconds = time.perf_counter() - started_at
        eventually(lambda: link.hub.total("codedcache_hub_placement_round") > 1, 300)
        link.settle()
        assert link.hub.total("codedcache_hub_held_bytes") == files * filled.FILE_BYTES
        cpu_seconds, waits = _miss_until_a_new_placement(link, site, files)
        memory = megabytes(link.hub), megabytes(link.edges[0])
        return Cost(cpu_seconds / len(waits), len(waits), max(waits), *memory, start_seconds)


def _teach_worker(rig: Rig, files: int) -> None:
    """The worker remembers ten times as many files as it tracks."""
    rig.worker("--edges=1", f"--cache={filled.CACHE_BYTES}B", "--policy=lfu", "--max-tracked=60000").ready()
    for start in range(0, files, _FILES_PER_ROUND):
        _send_round(rig, start)

    def lists_all() -> bool:
        # A large cache is replanned only every few rounds.
        for _ in range(10):
            _send_round(rig, 0)
        return _listed(rig) == files

    eventually(lists_all, 600, every=15)


def _send_round(rig: Rig, first: int) -> None:
    requests = [
        {"file": filled.path_of(number), "size": filled.FILE_BYTES, "edge": "0", "round": first}
        for number in range(first, first + _FILES_PER_ROUND)
    ]
    rig.send([("default", requests), ("default", {"flush": True})])


def _listed(rig: Rig) -> int:
    current = asyncio.run(current_placement(rig.cluster))
    return len(listed_files(current)) if current else 0


def _miss_until_a_new_placement(link: Deployment, site: Site, files: int) -> tuple[float, list[float]]:
    """Each miss goes with a hit of any file. Give the hub's CPU seconds, and how long each miss took."""
    edge, random = link.edges[0], Random(1)
    first_round, waits = None, []
    started_at, cpu_before = time.perf_counter(), cpu_seconds_of(link.hub)
    for number in count():
        time.sleep(max(0, started_at + number / MISSES_PER_SECOND - time.perf_counter()))
        content, asked_at = site.put(f"/new/{number}", filled.FILE_BYTES), time.perf_counter()
        assert edge.fetch(f"/new/{number}").body == content
        waits.append(time.perf_counter() - asked_at)
        old = random.randrange(files)
        reply = edge.fetch(filled.path_of(old))
        assert (reply.body, reply.way) == (filled.content_of(old), "hit")
        if number % (_LEAST_SECONDS * MISSES_PER_SECOND) == 0:
            round_ = link.hub.total("codedcache_hub_placement_round")
            first_round = first_round or round_
            if round_ > first_round:
                break
    return cpu_seconds_of(link.hub) - cpu_before, waits
