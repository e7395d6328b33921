"""Where `replay --follow` starts, as flags."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import producers
from codedcache.errors import InputError
from codedcache_cli.output.terminal import note

if TYPE_CHECKING:
    from producers import Position


@dataclass(frozen=True)
class StartOptions:
    from_end: Annotated[
        bool, typer.Option("--from-end", help="With --follow, skip the lines that are there already.")
    ] = False
    position_file: Annotated[
        Path | None,
        typer.Option(
            "--position-file",
            help="Where --follow keeps its place. By default, in the user's state folder.",
            metavar="FILE",
        ),
    ] = None

    def position(self, log: str, *target: str) -> "Position | None":
        """By default a log has one position for each `target` that it is sent to. A pipe has none."""
        if log == "-" or not Path(log).is_file():
            if self.position_file is not None and (log == "-" or Path(log).exists()):
                raise InputError("--position-file needs the log to be a file")
            return None
        path = self.position_file or _default_path(log, target)
        try:
            position = producers.Position(path)
        except OSError as error:
            problem = f"cannot keep the position in {path}: {error.strerror}"
            if self.position_file is not None:
                raise InputError(problem) from None
            note(f"A restart will repeat the whole log, unless --position-file is given: {problem}.")
            return None
        if position.saved is not None and not self.from_end:
            note(f"Going on from the position in {path}. Delete that file to start from the first line.")
        return position


def _default_path(log: str, target: tuple[str, ...]) -> Path:
    from platformdirs import user_state_path

    # The log's own name is not resolved, since it may be a link that rotation moves.
    place = Path(log).parent.resolve() / Path(log).name
    key = hashlib.sha256(ascii((str(place), *target)).encode()).hexdigest()[:24]
    return user_state_path("codedcache") / f"follow-{key}.json"
