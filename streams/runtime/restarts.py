"""What a worker tells the process that replaces it, so that a loop of restarts is seen as one."""

import os
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NoReturn

import orjson

from streams.state.ownership import OwnedPartition

LONGEST_PAUSE_SECONDS = 60
"""In a loop of restarts the pause doubles each time, from a second up to this."""
LOOP_SECONDS = 120
"""A process that was ready for longer than this is no part of a loop."""
SETTLING_SECONDS = 3

_VARIABLE = "_CODEDCACHE_RESTART"


@dataclass(frozen=True)
class Restart:
    cause: str
    count: int = 1
    """Of restarts in a row."""
    lasted: float = 0
    """How long the last process was ready."""
    reached: Mapping[str, int] = field(default_factory=dict)
    """By partition, the offset up to which it had fetched."""

    @staticmethod
    def inherited() -> "Restart | None":
        told = os.environ.pop(_VARIABLE, None)
        return Restart(**orjson.loads(told)) if told else None

    @staticmethod
    def after(
        last: "Restart | None", cause: str, ready_since: float, cursors: Mapping[int, int]
    ) -> "Restart":
        lasted = time.time() - ready_since if ready_since else 0
        reached = {str(number): offset for number, offset in cursors.items()}
        if last is None or lasted > LOOP_SECONDS:
            return Restart(cause, 1, lasted, reached)
        return Restart(cause, last.count + 1, lasted, {**last.reached, **reached})

    def __str__(self) -> str:
        return self.cause + (f" ({self.count} restarts in a row)" if self.count > 1 else "")

    @property
    def pause(self) -> float:
        return float(min(2 ** min(self.count - 1, 10), LONGEST_PAUSE_SECONDS))

    def outlasted(self, ready_since: float, ownership: Mapping[int, OwnedPartition]) -> bool:
        """Whether this process has read as far as the last one and, in a loop, has run longer too."""
        needed = SETTLING_SECONDS + (1.5 * min(self.lasted, LOOP_SECONDS) if self.count > 1 else 0)
        return 0 < ready_since < time.time() - needed and all(
            owned.partition.offset >= min(self.reached.get(str(number), 0), owned.log_end)
            for number, owned in ownership.items()
        )

    def replace_process(self) -> NoReturn:
        os.execve(sys.executable, sys.orig_argv, os.environ | {_VARIABLE: orjson.dumps(self).decode()})
