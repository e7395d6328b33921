"""How the agents take turns on the cells: one step at a time, and none after a failure."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from codedcache.rounds.round import Round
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


Closed = Sequence[tuple[ServedCell, Round]]


class Job:
    def __init__(self, rounds: Closed) -> None:
        self._rounds = rounds
        self.done: asyncio.Future[Any] = asyncio.Future()

    async def run(self, step: Callable[[ServedCell, Round], Any]) -> None:
        """Take every round through `step`, in a thread, so that the event loop stays free."""
        try:
            self.done.set_result(await asyncio.to_thread(lambda: [step(*closed) for closed in self._rounds]))
        except Exception as error:
            self.done.set_exception(error)
