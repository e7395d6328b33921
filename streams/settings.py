"""How a worker runs. The stored state does not depend on these, so they may change between runs."""

from collections.abc import Callable
from dataclasses import dataclass

from codedcache.rounds.reading import RecordReader
from codedcache.settings import Settings


@dataclass(frozen=True, kw_only=True)
class RecordFormat:
    """How the records of the requests topic are read."""

    log: bool = False
    cell_column: str | None = None
    reader: Callable[[], RecordReader] | None = None
    """Gives the same reader each time. It is heavy, and the native format needs it only for a hint."""


NATIVE = RecordFormat()


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    web_host: str = "127.0.0.1"
    web_port: int = 6066
    checkpoint_rounds: int = 10_000
    checkpoint_seconds: float = 30
    max_cells: int = 256
    session_timeout: float = 8
    stall_seconds: float = 30
    idle_seconds: float | None = None
    wait_for_broker: bool = False
    record_format: RecordFormat = NATIVE

    def idle_limit(self, settings: Settings) -> float | None:
        """How long a cell may be silent before its windows close; None where rounds are not cut by time."""
        if settings.window is None:
            return None
        return self.idle_seconds or settings.window + settings.grace
