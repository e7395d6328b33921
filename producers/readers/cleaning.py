"""From a parser's fields to requests: the rules that are the same in every format."""

import polars as pl

from codedcache.errors import InputError
from codedcache.rounds.requests import MAX_ID_LENGTH, Requests
from codedcache.settings import MAX_EDGE_NAME
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip, SkipReport
from producers.readers.values.conventions import AmbiguityError, ConflictError
from producers.readers.values.dates import spelled_out
from producers.readers.values.sizes import NO_SIZE, ROUNDED, SizeReader
from producers.readers.values.times import TimeReader

_HTTP_STATUS = r"^[1-5][0-9]{2}([ .,]|$)"
_SERVED = r"^(200|206|304)([ .,]|$)"
_CLOCK_ONLY = r"^\d{1,2}:\d\d"
_CLEANED = {
    "file": "file",
    "user": "user",
    "time": "seconds",
    "round": "round",
    "size": "bytes",
    "edge": "edge",
}
_SHOWN = {Skip.BAD_SIZE: "size", Skip.UNKNOWN_EDGE: "edge"}


class UnsettledError(InputError):
    """The fields can be cleaned once a later line has shown how the log writes its times or sizes."""


class Cleaner:
    """A column counts from its first value on, so one that is always empty is as good as absent."""

    def __init__(self, options: ReadOptions, skips: SkipReport) -> None:
        self._options, self._skips = options, skips
        self._times = TimeReader(options)
        self._sizes = SizeReader(options.decimal_mark, "give --decimal-mark point or comma")
        self._timed: set[str] = set()
        self._over_http: set[str] = set()

    def clean(self, source: str, fields: pl.DataFrame, *, can_wait: bool = False) -> pl.DataFrame:
        """The requests, in the columns `file` and any of `user`, `time`, `round`, `size` and `edge`."""
        fields = self.with_values(source, fields, can_wait=can_wait)
        if "edge" in fields.columns:
            # A name that is cut here is still too long to be an edge's, but cannot overfill a record.
            edge = pl.col("edge")
            fields = fields.with_columns(pl.when(edge != "-").then(edge.str.head(MAX_EDGE_NAME + 1)))
        if self._options.user_column == NO_COLUMN:
            fields = fields.drop("user", strict=False)
        if self._options.strip_query:
            path = pl.col("file").str.splitn("?", 2).struct[0]
            fields = fields.with_columns(file=pl.when(path != "").then(path))
        rules = self._rules(source, fields)
        skipped = fields.select(pl.any_horizontal(pl.col("skip").is_not_null(), *rules.values())).to_series()
        if skipped.any():
            reasons = (pl.when(broken).then(pl.lit(reason.value)) for reason, broken in rules.items())
            rows = fields.filter(skipped).with_columns(pl.coalesce("skip", *reasons))
            values = (pl.when(skip=skip.value).then(name) for skip, name in _SHOWN.items() if skip in rules)
            self._skips.skip(source, rows.select("line", "skip", value=pl.coalesce(*values, None)))
            fields = fields.filter(~skipped.fill_null(False))
        if "bytes" in fields.columns:
            self._remark_on_sizes(source, fields)
        return fields.select(
            pl.col(name).alias(role)
            for role, name in _CLEANED.items()
            if name == "file" or (name in fields.columns and fields[name].count())
        )

    def with_values(self, source: str, fields: pl.DataFrame, *, can_wait: bool) -> pl.DataFrame:
        """Read the times and sizes. This counts nothing, so it may be tried again after an UnsettledError."""
        try:
            fields = self._with_seconds(source, fields)
        finally:
            # These lines may settle the sizes even if their times have to wait.
            sizes = self._bytes(source, fields, can_wait) if "size" in fields.columns else None
        return fields if sizes is None else fields.with_columns(bytes=sizes)

    def _bytes(self, source: str, fields: pl.DataFrame, can_wait: bool) -> pl.Series:
        texts = fields["size"].set(fields["skip"].is_not_null(), None)
        try:
            return self._sizes.sizes(texts)
        except AmbiguityError as error:
            # With no edges given, sizes may never be used, so they must not stop the log.
            if self._options.edges or (can_wait and not isinstance(error, ConflictError)):
                raise _placed(error, source, fields.filter(size=error.text)["line"][0]) from None
            return self._sizes.sizes(texts, or_no_size=True)

    def _remark_on_sizes(self, source: str, fields: pl.DataFrame) -> None:
        if len(bad := fields.filter(bytes=NO_SIZE)):
            self._skips.remark(
                f"{source}, line {bad['line'][0]}",
                "a size that is no whole number of bytes, or needs --decimal-mark, is passed on as -1, "
                "which only a worker with --edges rejects",
            )
        if self._sizes.rounded and len(rounded := fields.filter(size=self._sizes.rounded)):
            self._skips.remark(f"{source}, line {rounded['line'][0]}", ROUNDED)

    def _with_seconds(self, source: str, fields: pl.DataFrame) -> pl.DataFrame:
        if not {"time", "date"} & set(fields.columns) or self._options.time_column == NO_COLUMN:
            return fields
        time = pl.col("time")
        if "date" in fields.columns:
            date = pl.col("date") if self._options.time_format else spelled_out(fields["date"])
            if "time" in fields.columns:
                time = pl.coalesce(pl.when(time.str.contains(_CLOCK_ONLY)).then(date + " " + time), time)
            else:
                time = date
        fields = fields.with_columns(time=pl.when(pl.col("skip").is_null()).then(time))
        if not fields["time"].count() and source not in self._timed:
            return fields
        self._timed.add(source)
        try:
            return fields.with_columns(seconds=self._times.seconds(fields["time"]))
        except AmbiguityError as error:
            lines = fields.filter(pl.col("time").str.contains(error.text, literal=True))["line"]
            raise _placed(error, source, lines[0] if len(lines) else fields["line"][0]) from None

    def _rules(self, source: str, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """When a row is skipped. The first rule that it breaks gives the reason."""
        rules = {}
        # The `method` and `status` of a shop's orders are no reason to drop them.
        if {"method", "status"} <= set(fields.columns) and (
            source in self._over_http
            or (fields["method"].count() and fields["status"].str.contains(_HTTP_STATUS).any())
        ):
            self._over_http.add(source)
            method, status = pl.col("method"), pl.col("status")
            rules[Skip.NO_STATUS] = method.is_null() | status.is_null()
            rules[Skip.NOT_GET] = method.str.to_uppercase() != "GET"
            rules[Skip.NOT_SERVED] = ~status.str.contains(_SERVED)
        rules[Skip.NO_FILE] = pl.col("file").is_null()
        ids = [name for name in ("file", "user", "round") if name in fields.columns]
        # Bytes are counted at no cost, and characters only where the bytes are too many.
        if long := [name for name in ids if (fields[name].str.len_bytes() > MAX_ID_LENGTH).any()]:
            rules[Skip.LONG_ID] = pl.any_horizontal(pl.col(*long).str.len_chars() > MAX_ID_LENGTH)
        if "seconds" in fields.columns:
            rules[Skip.NO_TIME] = pl.col("time").is_null()
            rules[Skip.BAD_TIME] = pl.col("seconds").is_null()
        if self._options.edges and "bytes" in fields.columns:
            rules[Skip.BAD_SIZE] = pl.col("bytes") == NO_SIZE
        if self._options.edges and "edge" in fields.columns:
            rules[Skip.UNKNOWN_EDGE] = ~pl.col("edge").is_in(self._options.edges)
        return rules


def _placed(error: AmbiguityError, source: str, line: int) -> InputError:
    kind = InputError if isinstance(error, ConflictError) else UnsettledError
    return kind(f"{source}, line {line}: {error}")


def as_requests(frame: pl.DataFrame, keep_times: bool) -> Requests:
    wanted = ("user", "time" if keep_times else "", "round", "size", "edge")
    others = (frame[name].to_list() if name in frame.columns else None for name in wanted)
    return Requests(frame["file"].to_list(), *others)
