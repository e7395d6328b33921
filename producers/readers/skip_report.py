"""The account of every line that did not become a request, and of every guess the reader made."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import polars as pl

from codedcache.errors import InputError
from codedcache.rounds.requests import MAX_ID_LENGTH

EXAMPLES = 5


class Skip(StrEnum):
    EMPTY = "empty"
    COMMENT = "a comment"
    ABOVE_HEADER = "above the header"
    REPEATED_HEADER = "the header again"
    NOT_GET = "not a GET"
    NOT_SERVED = "not answered 200, 206 or 304"

    NOT_ACCESS_LOG = "not in the common or combined log format"
    NOT_JSON = "not a JSON object"
    OPEN_QUOTE = "a quote is never closed"
    NO_FILE = "no file id"
    NO_STATUS = "no method or status"
    NO_TIME = "no time"
    BAD_TIME = "an unreadable time"
    LONG_ID = f"an id of over {MAX_ID_LENGTH:,} characters"


HARMLESS = (Skip.EMPTY, Skip.COMMENT, Skip.ABOVE_HEADER, Skip.REPEATED_HEADER, Skip.NOT_GET, Skip.NOT_SERVED)
"""These lines were understood, and are no requests. The others may be lost requests, and fail --strict."""


@dataclass
class _Tally:
    lines: int = 0
    first: list[tuple[str, int]] = field(default_factory=list)

    def places(self) -> str:
        by_source: dict[str, list[str]] = {}
        for source, line in self.first:
            by_source.setdefault(source, []).append(str(line))
        listed = "; ".join(
            f"{source}, line{'s' * (len(lines) > 1)} {', '.join(lines)}"
            for source, lines in by_source.items()
        )
        return listed + (", ..." if self.lines > len(self.first) else "")


class SkipReport:
    def __init__(self, strict: bool = False, encoding_advice: str = "give --encoding") -> None:
        self.encoding_advice = encoding_advice
        """What to do about a wrong encoding. Only logs have a flag for it."""
        self._strict = strict
        self._skipped: dict[Skip, _Tally] = {}
        self._remarks: dict[str, str] = {}

    def skip(self, source: str, rows: pl.DataFrame) -> None:
        """Count `rows`, which have the columns `line` and `skip`."""
        if self._strict and len(faults := rows.filter(~pl.col("skip").is_in(HARMLESS))):
            raise InputError(f"{source}, line {faults['line'][0]}: {faults['skip'][0]} (--strict)")
        for (reason,), group in rows.group_by("skip", maintain_order=True):
            tally = self._skipped.setdefault(Skip(reason), _Tally())
            tally.lines += len(group)
            tally.first += [(source, line) for line in group["line"].head(EXAMPLES - len(tally.first))]

    def remark(self, place: str, text: str) -> None:
        """Say something once, with the first place where it applied."""
        self._remarks.setdefault(text, f"{place}: {text}.")

    @property
    def faults(self) -> int:
        return sum(tally.lines for reason, tally in self._skipped.items() if reason not in HARMLESS)

    def notes(self) -> list[str]:
        return [*self._remarks.values(), *self._skip_notes()]

    def report(self) -> dict[str, Any]:
        skipped = [
            {
                "reason": reason.value,
                "lines": tally.lines,
                "fault": reason not in HARMLESS,
                "first": [{"source": source, "line": line} for source, line in tally.first],
            }
            for reason, tally in self._in_order()
        ]
        return {"skipped": skipped, "remarks": list(self._remarks.values())}

    def nothing_read(self, source: str) -> InputError:
        advice = (
            " Give --time-format, or --time-column none to keep the lines in their order."
            if self._skipped.keys() & {Skip.BAD_TIME, Skip.NO_TIME}
            else ""
        )
        reasons = " ".join(self._skip_notes()) or "It is empty, or only a header."
        return InputError(f"{source} holds no requests. {reasons}{advice}")

    def _skip_notes(self) -> list[str]:
        return [
            f"Skipped {tally.lines:,} line{'s' * (tally.lines > 1)}: {reason} ({tally.places()})."
            for reason, tally in self._in_order()
        ]

    def _in_order(self) -> list[tuple[Skip, _Tally]]:
        return [(reason, self._skipped[reason]) for reason in Skip if reason in self._skipped]
