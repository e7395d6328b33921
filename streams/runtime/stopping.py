"""SIGTERM and Ctrl-C, at any moment of a worker's life.

Both stay blocked, and a thread looks whether one is pending. A handler would not do: exec forgets a signal
that was caught, a container's first process never gets one that has no handler yet, and importing polars
takes over Ctrl-C. A pending signal survives all three.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType

log = logging.getLogger("codedcache")

LAST_RESORT_SECONDS = 40
_SIGNALS = {signal.SIGTERM, signal.SIGINT}


class StopSignals:
    def __init__(self) -> None:
        """Call this before any thread starts, so that all inherit the block."""
        self.on_stop: Callable[[], object] | None = None
        """Until this is set there is nothing to save, and a signal ends the process on the spot."""
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        self._caught = False
        for number in _SIGNALS:
            signal.signal(number, self._catch)
        threading.Thread(target=self._watch, name="signals", daemon=True).start()

    def _catch(self, number: int, _frame: FrameType | None) -> None:
        """For a signal that reached a thread older than the block."""
        self._caught = True
        signal.raise_signal(number)

    def _watch(self) -> None:
        while not (self._caught or signal.sigpending() & _SIGNALS):
            time.sleep(0.05)
        if self.on_stop is None:
            os._exit(0)
        self.on_stop()
        time.sleep(LAST_RESORT_SECONDS)
        log.error("stopped without a last checkpoint; the next start redoes the rest")
        os._exit(1)
