"""What a caller can tell the readers. This module loads no heavy library."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ROUND_REQUESTS
from codedcache.settings import MAX_EDGES, edge_names, require_count

DATE_ORDERS = ("dmy", "mdy", "ymd")
UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
NO_COLUMN = "none"
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
"""Python's codecs for host names and for its own string literals."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Whatever is left as None is worked out from the log. docs/logs.md describes the matching flags."""

    file_column: str | None = None
    """A name, a number from 1, or several joined by +. The other columns also take "none"."""
    user_column: str | None = None
    time_column: str | None = None
    size_column: str | None = None
    edge_column: str | None = None
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    """A unit of epoch time (s, ms, us or ns), or a strftime pattern."""
    date_order: str | None = None
    decimal_mark: str | None = None
    timezone: str | None = None
    strip_query: bool = False
    strict: bool = False
    max_expansion: float = 200
    keep_times: bool = True
    """False leaves `times` out of the batches, which saves building them. The order is the same."""
    edges: Sequence[str] = ()
    """As in `Settings`. With them, a line with a bad size or another edge is skipped. Without, it is kept,
    and a bad size is given as -1."""
    method_column: str | None = None
    status_column: str | None = None
    forwarded_user: bool = False
    """Take the first address of X-Forwarded-For as the user, and the client where there is none."""
    log_format: str | None = None
    """nginx's log_format or Apache's LogFormat."""
    seats: int | None = None
    """Make the users concurrent, this many at a time. Batches then have rounds and edges, and no times."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", edge_names(self.edges))
        if self.seats is not None:
            self._require_seats(self.seats)
        if self.file_column == NO_COLUMN:
            raise InputError("--file-column cannot be none: every request needs a file")
        if self.forwarded_user and self.user_column == NO_COLUMN:
            raise InputError("--forwarded-user picks a user, so leave out --user-column none")
        if self.log_format is not None and (self.separator is not None or self.header is not None):
            raise InputError("--log-format describes the whole line, so leave out --separator and --header")
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (not self.separator or set(self.separator) & set('"\r\n')):
            raise InputError(f"--separator cannot be {self.separator!r}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}")
        if self.decimal_mark not in (None, "point", "comma"):
            raise InputError(f"--decimal-mark must be point or comma, not {self.decimal_mark!r}")
        if self.time_format not in (None, *UNITS_PER_SECOND) and "%" not in str(self.time_format):
            raise InputError(
                f"--time-format must be s, ms, us, ns or a pattern like %Y%m%d, not {self.time_format!r}"
            )
        if not self.max_expansion >= 1:
            raise InputError(f"--max-expansion must be 1 or more, not {self.max_expansion:g}")
        if self.encoding is not None:
            _require_encoding(self.encoding)

    def _require_seats(self, seats: int) -> None:
        require_count("--seats", seats, MAX_ROUND_REQUESTS)
        if self.edge_column not in (None, NO_COLUMN):
            raise InputError("--seats makes each seat an edge, so leave out --edge-column")
        if self.edges and not set(self.edges).issuperset(map(str, range(seats))):
            remedy = f"--edges {seats}" if seats <= MAX_EDGES else f"both the same number, up to {MAX_EDGES}"
            raise InputError(
                f"--seats {seats} makes each seat an edge, so --edges must include the names "
                f"0 to {seats - 1}: give {remedy}"
            )


def _require_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name!r} is not a known text encoding") from None
    if codecs.lookup(name).name in _NOT_FOR_FILES:
        raise InputError(f"--encoding {name!r} is not an encoding of files: give one such as cp1251")
