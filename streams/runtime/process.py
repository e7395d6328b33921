"""The worker as a process."""

import asyncio
import ctypes
import logging
import os
import platform
import sys
import threading
import time
from collections.abc import Iterable

from aiohttp.web import AbstractRouteDef

from codedcache.settings import Settings
from streams.agents.steps import RestartError
from streams.kafka.aiokafka_internals import tolerate_bad_header_names
from streams.kafka.cluster import Cluster
from streams.runtime.worker import Worker
from streams.settings import WorkerSettings
from streams.topics import TopicShape

log = logging.getLogger("codedcache")

_RESTARTED = "_CODEDCACHE_RESTARTED"
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def run_worker(
    settings: Settings,
    cluster: Cluster,
    shape: TopicShape,
    options: WorkerSettings,
    page: Iterable[AbstractRouteDef],
) -> None:
    """Run until told to stop. After trouble with Kafka the process replaces itself, keeping its id.

    Faust cannot be started twice in one process, and a checkpoint makes a fresh one just as good.
    """

    async def run() -> None:
        await Worker(settings, cluster, shape, options).run(page, patient=_RESTARTED in os.environ)

    _keep_memory_flat()
    tolerate_bad_header_names()
    threading.excepthook = lambda failed: log.debug("a thread of Faust's ended with %r", failed.exc_value)
    # Not asyncio.run: it would wait for Faust's tasks, which do not all end when the broker is away.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    try:
        loop.run_until_complete(run())
    except RestartError as error:
        log.warning("starting again from the checkpoints: %s", error)
        time.sleep(1)
        os.execve(sys.executable, sys.orig_argv, os.environ | {_RESTARTED: "1"})


def _keep_memory_flat() -> None:
    """Left alone, glibc keeps each thread's freed checkpoint copy, and the worker keeps growing."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_ARENA_MAX, 2)
