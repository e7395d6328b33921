"""From a parser's cells to requests: the rules that are the same in every format."""

import polars as pl

from codedcache.errors import InputError
from codedcache.rounds.requests import MAX_ID_LENGTH, Requests
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Ledger, Skip
from producers.readers.values.conventions import AmbiguityError, ConflictError
from producers.readers.values.dates import spelled_out
from producers.readers.values.times import TimeReader

_HTTP_STATUS = r"^[1-5][0-9]{2}([ .,]|$)"
_SERVED = r"^(200|206|304)([ .,]|$)"
_CLOCK_ONLY = r"^\d{1,2}:\d\d"


class UnsettledError(InputError):
    """The cells can be cleaned once a later line has shown how the log writes its times."""


class Cleaner:
    """A column counts from its first value on, so one that is always empty is as good as absent."""

    def __init__(self, options: ReadOptions, ledger: Ledger) -> None:
        self._options, self._ledger = options, ledger
        self._times = TimeReader(options)
        self._timed: set[str] = set()
        self._over_http: set[str] = set()

    def clean(self, source: str, cells: pl.DataFrame) -> pl.DataFrame:
        """The requests, in the columns `file` and any of `user`, `time` and `round`."""
        cells = self.with_seconds(source, cells)
        if self._options.user_column == NO_COLUMN:
            cells = cells.drop("user", strict=False)
        if self._options.strip_query:
            path = pl.col("file").str.splitn("?", 2).struct[0]
            cells = cells.with_columns(file=pl.when(path != "").then(path))
        rules = self._rules(source, cells)
        skipped = cells.select(pl.any_horizontal(pl.col("skip").is_not_null(), *rules.values())).to_series()
        if skipped.any():
            reasons = (pl.when(broken).then(pl.lit(reason.value)) for reason, broken in rules.items())
            self._ledger.skip(source, cells.filter(skipped).select("line", pl.coalesce("skip", *reasons)))
            cells = cells.filter(~skipped.fill_null(False))
        roles = {"file": "file", "user": "user", "time": "seconds", "round": "round"}
        return cells.select(
            pl.col(name).alias(role)
            for role, name in roles.items()
            if name == "file" or (name in cells.columns and cells[name].count())
        )

    def with_seconds(self, source: str, cells: pl.DataFrame) -> pl.DataFrame:
        """Read the times. This counts nothing, so it may be tried again after an UnsettledError."""
        if not {"time", "date"} & set(cells.columns) or self._options.time_column == NO_COLUMN:
            return cells
        time = pl.col("time")
        if "date" in cells.columns:
            date = pl.col("date") if self._options.time_format else spelled_out(cells["date"])
            if "time" in cells.columns:
                time = pl.coalesce(pl.when(time.str.contains(_CLOCK_ONLY)).then(date + " " + time), time)
            else:
                time = date
        cells = cells.with_columns(time=pl.when(pl.col("skip").is_null()).then(time))
        if not cells["time"].count() and source not in self._timed:
            return cells
        self._timed.add(source)
        try:
            return cells.with_columns(seconds=self._times.seconds(cells["time"]))
        except AmbiguityError as error:
            lines = cells.filter(pl.col("time").str.contains(error.text, literal=True))["line"]
            kind = InputError if isinstance(error, ConflictError) else UnsettledError
            raise kind(f"{source}, line {lines[0] if len(lines) else cells['line'][0]}: {error}") from None

    def _rules(self, source: str, cells: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """When a row is skipped. The first rule that it breaks gives the reason."""
        rules = {}
        # The `method` and `status` of a shop's orders are no reason to drop them.
        if {"method", "status"} <= set(cells.columns) and (
            source in self._over_http
            or (cells["method"].count() and cells["status"].str.contains(_HTTP_STATUS).any())
        ):
            self._over_http.add(source)
            method, status = pl.col("method"), pl.col("status")
            rules[Skip.NO_STATUS] = method.is_null() | status.is_null()
            rules[Skip.NOT_GET] = method.str.to_uppercase() != "GET"
            rules[Skip.NOT_SERVED] = ~status.str.contains(_SERVED)
        rules[Skip.NO_FILE] = pl.col("file").is_null()
        ids = [name for name in ("file", "user", "round") if name in cells.columns]
        # Bytes are counted at no cost, and characters only where the bytes are too many.
        if long := [name for name in ids if (cells[name].str.len_bytes() > MAX_ID_LENGTH).any()]:
            rules[Skip.LONG_ID] = pl.any_horizontal(pl.col(*long).str.len_chars() > MAX_ID_LENGTH)
        if "seconds" in cells.columns:
            rules[Skip.NO_TIME] = pl.col("time").is_null()
            rules[Skip.BAD_TIME] = pl.col("seconds").is_null()
        return rules


def as_requests(frame: pl.DataFrame, keep_times: bool) -> Requests:
    wanted = ("user", "time" if keep_times else "", "round")
    users, times, rounds = (frame[name].to_list() if name in frame.columns else None for name in wanted)
    return Requests(frame["file"].to_list(), users, times, rounds)
