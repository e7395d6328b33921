"""The worker as a process."""

import asyncio
import ctypes
import logging
import os
import platform
import re
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from aiohttp.web import AbstractRouteDef

from streams.kafka.aiokafka_internals import tolerate_bad_header_names
from streams.kafka.cluster import Cluster
from streams.runtime.stopping import StopSignals
from streams.settings import GivenSettings, WorkerSettings
from streams.topics import TopicShape

log = logging.getLogger("codedcache")

_READ_BY_FAUST = re.compile(r"(FAUST|F)_.*|NO_CYTHON|DEVLOG|TYPEXPR_DEBUG")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_TRIM_SECONDS = 5


def run_worker(
    given: GivenSettings,
    cluster: Cluster,
    shape: TopicShape,
    options: WorkerSettings,
    page: Iterable[AbstractRouteDef],
    signals: StopSignals,
) -> None:
    """Run until told to stop. After trouble with Kafka the process replaces itself, keeping its id.

    Faust cannot be started twice in one process, and a checkpoint makes a fresh one just as good.
    """
    with _without_fausts_variables():
        from streams.runtime.restarts import Restart
        from streams.runtime.worker import Worker

    async def run() -> Restart | None:
        return await Worker(given, cluster, shape, options, Restart.inherited()).run(page, signals)

    _keep_memory_flat()
    tolerate_bad_header_names()
    threading.excepthook = lambda failed: log.debug("a thread of Faust's ended with %r", failed.exc_value)
    # Not asyncio.run: it would wait for Faust's tasks, which do not all end when the broker is away.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    if restart := loop.run_until_complete(run()):
        restart.replace_process()


@contextmanager
def _without_fausts_variables() -> Iterator[None]:
    """Faust reads these as it is imported. They come back for the sake of a token command."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _READ_BY_FAUST.fullmatch(name)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _keep_memory_flat() -> None:
    """Left alone, glibc keeps each thread's freed checkpoint copy, and the worker keeps growing."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        mallopt = libc.mallopt
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        # Below these two, the arrays of each fetch are used again without new page faults.
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_ARENA_MAX, 1)
        threading.Thread(target=_give_back_gaps, args=[libc], name="trimming", daemon=True).start()


def _give_back_gaps(libc: ctypes.CDLL) -> None:
    """Many growing cells leave gaps between their arrays, and `free` gives back only the heap's end."""
    while True:
        time.sleep(_TRIM_SECONDS)
        libc.malloc_trim(0)
