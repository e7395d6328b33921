"""How fast to publish, as flags."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from producers.pacing import Pacer


@dataclass(frozen=True)
class PaceOptions:
    speed: Annotated[
        float | None,
        typer.Option(
            help="Play at this multiple of the log's own pace: 60 is a minute a second. "
            "A log with no times counts as one request a second."
        ),
    ] = None
    rate: Annotated[float | None, typer.Option(help="Play at this many requests a second.")] = None

    def pacer(self) -> "Pacer":
        from producers.pacing import Pacer

        return Pacer(self.speed, self.rate)
