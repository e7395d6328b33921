"""How the agents take turns on the cells: one step at a time, and none after a failure."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from codedcache.rounds.batch import Rounds
from streams.state.served_cell import ServedCell


class RestartError(Exception):
    """The worker should start again from its checkpoints, in a fresh process."""


class Guard:
    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        """Held by whatever touches the cells, so that nothing sees a round half played."""
        self.ended: asyncio.Future[None] = asyncio.Future()

    async def run(self, step: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        """An error goes to `ended`: Faust would skip the event and go on, with the state half updated."""
        async with self.lock:
            if self.ended.done():
                return
            try:
                await step(*arguments)
            except asyncio.CancelledError:
                self.ended.set_exception(RestartError("a step was cancelled half way"))
                raise
            except Exception as error:
                self.ended.set_exception(error)


Closed = Sequence[tuple[ServedCell, Rounds]]


class Job:
    """Rounds for another agent to play. It can hand over interim results, and waits until they are used."""

    def __init__(self, rounds: Closed, previous: "Job | None" = None) -> None:
        """It may run beside the `previous` one, unless they share a cell, or a plug-in's class."""
        self.rounds, self._done, first = rounds, asyncio.Event(), rounds[0][0]
        must_wait = previous and (previous.rounds[-1][0] is first or first.stages.learner.has_plug_in)
        self._turn = previous._done if previous and must_wait else None
        self._loop, self._replies = asyncio.get_running_loop(), asyncio.Queue[tuple[bool, Any]]()
        self._used, self._is_abandoned = threading.Semaphore(0), False

    async def run(self, step: Callable[[ServedCell, Rounds], Any]) -> None:
        """Take each cell's rounds through `step`, in a thread, so that the event loop stays free."""
        if self._turn is not None:
            await self._turn.wait()
        try:
            results: Any = await asyncio.to_thread(lambda: [step(*closed) for closed in self.rounds])
        except Exception as error:
            results = error
        self._replies.put_nowait((True, results))
        self._done.set()

    def hand_over(self, interim: Any) -> None:
        """From the thread."""
        self._loop.call_soon_threadsafe(self._replies.put_nowait, (False, interim))
        self._used.acquire()
        if self._is_abandoned:
            raise RestartError("a step was cancelled half way")

    async def results(self, use: Callable[[Any], Awaitable[None]] | None = None) -> list[Any]:
        while True:
            is_last, reply = await self._replies.get()
            if isinstance(reply, Exception):
                raise reply
            if is_last or use is None:
                return list(reply)
            await use(reply)
            self._used.release()

    def abandon(self) -> None:
        """A thread that waited for ever would keep the process from ending."""
        self._is_abandoned = True
        self._used.release()
