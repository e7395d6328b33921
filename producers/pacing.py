"""Release requests at a chosen pace."""

import asyncio
import time
from collections.abc import AsyncIterator

from codedcache.errors import InputError
from codedcache.requests.batch import Requests

_SHORTEST_SLEEP = 0.005


class Pacer:
    """`speed` is a multiple of the log's own pace, and `rate` is requests a second; with neither, no waiting.

    A log with no times counts as one request a second.
    """

    def __init__(self, speed: float | None = None, rate: float | None = None) -> None:
        if speed is not None and rate is not None:
            raise InputError("give --speed or --rate, not both")
        self._pace = rate if speed is None else speed
        if self._pace is not None and not self._pace > 0:
            raise InputError(f"{'rate' if speed is None else 'speed'} must be above 0, not {self._pace:g}")
        self._by_log_time = speed is not None
        self._released = 0
        self._origin: tuple[float, float] | None = None

    async def release(self, requests: Requests) -> AsyncIterator[Requests]:
        """Yield the batch in slices, each when it is due."""
        if self._pace is None:
            yield requests
            return
        if not len(requests):
            # The source is idle, and the time that it loses must not be made up in a burst.
            self._origin = None
        counted = range(self._released, self._released + len(requests))
        moments = requests.times if self._by_log_time and requests.times is not None else counted
        self._released += len(requests)
        start = 0
        while start < len(requests):
            began, first = self._origin = self._origin or (time.monotonic(), moments[0])
            reached, stop = first + (time.monotonic() - began) * self._pace, start
            while stop < len(requests) and moments[stop] <= reached:
                stop += 1
            if stop > start:
                yield requests[start:stop]
            if stop < len(requests):
                await asyncio.sleep(max(_SHORTEST_SLEEP, (moments[stop] - reached) / self._pace))
            start = stop
