"""The account of every line that did not become a request, and of every guess the reader made."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import polars as pl

from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ID_LENGTH, MAX_SIZE

EXAMPLES = 5
OFTEN_BLANK = 0.1
"""The share of requests with no user that earns a note: each counts as a user, which changes the saving."""


class Skip(StrEnum):
    EMPTY = "empty"
    COMMENT = "a comment"
    ABOVE_HEADER = "above the header"
    REPEATED_HEADER = "the header again"
    SERVER_MESSAGE = "a server's own message"
    NOT_GET = "not a GET"
    NOT_SERVED = "not answered 200, 206 or 304"

    UNKNOWN_FORMAT = "not in a known log format"
    NOT_ACCESS_LOG = "not in the common or combined log format"
    NOT_LOG_FORMAT = "not as --log-format says"
    NOT_JSON = "not a JSON object"
    OPEN_QUOTE = "a quote is never closed"
    NO_FILE = "no file id"
    NO_STATUS = "no method or status"
    NO_TIME = "no time"
    BAD_TIME = "an unreadable time"
    DOUBTFUL_DATE = "a date that can be read in two ways: give --date-order dmy, mdy or ymd"
    DOUBTFUL_NUMBER = "a number that can be read in two ways: give --decimal-mark point or comma"
    DOUBTFUL_ZONE = "a zone that is not certain: give --timezone"
    LONG_ID = f"an id of over {MAX_ID_LENGTH:,} characters"
    BAD_SIZE = f"a size that is not a whole number of bytes from 0 to {MAX_SIZE:,}"
    UNKNOWN_EDGE = "an edge that is not one of --edges"


HARMLESS = (
    Skip.EMPTY,
    Skip.COMMENT,
    Skip.ABOVE_HEADER,
    Skip.REPEATED_HEADER,
    Skip.SERVER_MESSAGE,
    Skip.NOT_GET,
    Skip.NOT_SERVED,
)
"""These lines were understood, and are no requests. The others may be lost requests, and fail --strict."""

_TIME_ADVICE = "Give --time-format, or --time-column none to keep the lines in their order."
_ADVICE = {
    Skip.UNKNOWN_FORMAT: "Describe the lines with --log-format.",
    Skip.NOT_ACCESS_LOG: "Describe the lines with --log-format.",
    Skip.NO_TIME: _TIME_ADVICE,
    Skip.BAD_TIME: _TIME_ADVICE,
    Skip.BAD_SIZE: "Give another --size-column, or --size-column none with a cache counted in files.",
    Skip.UNKNOWN_EDGE: "List the log's edges in --edges, or give --edge-column none to share the users out.",
}


@dataclass
class _Tally:
    lines: int = 0
    first: list[tuple[str, int]] = field(default_factory=list)
    example: str = ""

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
        self.requests = self.with_user = 0

    def skip(self, source: str, rows: pl.DataFrame) -> None:
        """Count `rows`, which have the columns `line` and `skip`, and perhaps the offending `value`."""
        if self._strict and len(faults := rows.filter(~pl.col("skip").is_in(HARMLESS))):
            raise InputError(
                f"{source}, line {faults['line'][0]}: {faults['skip'][0]}{_example(faults)} (--strict)"
            )
        for (reason,), group in rows.group_by("skip", maintain_order=True):
            tally = self._skipped.setdefault(Skip(reason), _Tally(example=_example(group)))
            tally.lines += len(group)
            tally.first += [(source, line) for line in group["line"].head(EXAMPLES - len(tally.first))]

    def remark(self, place: str, text: str) -> None:
        """Say something once, with the first place where it applied."""
        self._remarks.setdefault(text, f"{place}: {text}.")

    def remark_on_users(self, place: str, column: str | None = None) -> None:
        """Say so if many of the requests so far have no user."""
        blank = 1 - self.with_user / self.requests
        if blank >= OFTEN_BLANK:
            user = f"the user column {column!r}" if column else "the user"
            lack = (
                f"{user} is blank in {blank:.0%} of requests" if column or blank < 1 else "no user was found"
            )
            effect = "A request with none counts as a user of its own, which changes the saving"
            self.remark(place, f"{lack}. {effect}: see --user-column")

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
        advice = "".join(dict.fromkeys(f" {text}" for skip, text in _ADVICE.items() if skip in self._skipped))
        reasons = " ".join(self._skip_notes()) or "It is empty, or only a header."
        return InputError(f"{source} holds no requests. {reasons}{advice}")

    def _skip_notes(self) -> list[str]:
        return [
            f"Skipped {tally.lines:,} line{'s' * (tally.lines > 1)}: "
            f"{reason}{tally.example} ({tally.places()})."
            for reason, tally in self._in_order()
        ]

    def _in_order(self) -> list[tuple[Skip, _Tally]]:
        return [(reason, self._skipped[reason]) for reason in Skip if reason in self._skipped]


def _example(rows: pl.DataFrame) -> str:
    value = rows["value"][0] if "value" in rows.columns else None
    return "" if value is None else f", such as {value[:40]!r}"
