"""How to read a log, as flags."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import producers
from codedcache.requests import Requests
from codedcache_cli.terminal import note

if TYPE_CHECKING:
    from producers import Log


@dataclass(frozen=True)
class LogOptions:
    strict: Annotated[bool, typer.Option("--strict", help="Fail on a line that cannot be read.")] = False

    def open(self, paths: str | Path | Sequence[str | Path], *, keep_times: bool = True) -> "Log":
        return producers.open_log(paths, producers.ReadOptions(**asdict(self), keep_times=keep_times))

    def follow(self, path: str | Path) -> Iterator[Requests]:
        return producers.follow_log(path, producers.ReadOptions(**asdict(self)), on_note=note)
