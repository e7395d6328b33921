"""How a worker runs. None of this changes what it computes, so it may change between runs."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    web_host: str = "127.0.0.1"
    web_port: int = 6066
    checkpoint_rounds: int = 10_000
    checkpoint_seconds: float = 30
    max_cells: int = 256
    session_timeout: float = 8
    stall_seconds: float = 30
