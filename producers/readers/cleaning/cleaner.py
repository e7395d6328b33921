"""Sort a parser's rows into requests, and skipped lines with their reasons."""

import polars as pl

from codedcache.requests.batch import MAX_ID_LENGTH, Requests
from producers.readers.cleaning.http_rules import HttpRules
from producers.readers.cleaning.ids import with_ids
from producers.readers.cleaning.rows import placed, unless_skipped
from producers.readers.cleaning.times import TimeColumn
from producers.readers.options import ReadOptions
from producers.readers.skip_report import Skip, SkipReport
from producers.readers.values.conventions import AmbiguityError, ConflictError
from producers.readers.values.sizes import NO_SIZE, ROUNDED, SizeReader

_CLEANED = {
    "file": "file",
    "user": "user",
    "time": "seconds",
    "round": "round",
    "size": "bytes",
    "edge": "edge",
}
_OF_SKIPPED = ("skip", "line", "item", "size", "edge")
_SHOWN = {Skip.BAD_SIZE: "size", Skip.UNKNOWN_EDGE: "edge"}


class Cleaner:
    """A column counts from its first value on, so one that is always empty is as good as absent."""

    def __init__(self, options: ReadOptions, skips: SkipReport, *, alone: bool = False) -> None:
        """With `alone`, nothing is settled from other rows, and a row with no time is given none."""
        self._options, self._skips = options, skips
        self._times, self._http = TimeColumn(options, skips, alone=alone), HttpRules(options, skips)
        self._sizes = SizeReader(options.decimal_mark, "give --decimal-mark point or comma", alone=alone)

    def require_usable(self) -> None:
        """Refuse a --time-format now, where it could not be refused at the first time."""
        self._times.reader.seconds(pl.Series(["0"]))

    def clean(self, source: str, fields: pl.DataFrame, *, can_wait: bool = False) -> pl.DataFrame:
        """The requests, in the columns `file` and any of `user`, `time`, `round`, `size` and `edge`."""
        fields, left = self.sift(source, fields, can_wait=can_wait)
        if left is not None:
            shown = {skip: name for skip, name in _SHOWN.items() if name in left.columns}
            values = (pl.when(skip=skip.value).then(name) for skip, name in shown.items())
            self._skips.skip(source, left.select("line", "skip", value=pl.coalesce(*values, None)))
        if "bytes" in fields.columns:
            self._remark_on_sizes(source, fields)
        if "seconds" in fields.columns and len(fields):
            fields = self._times.with_borrowed(source, fields)
        unforwarded = "forwarded" not in fields.columns or not fields["forwarded"].count()
        if self._options.forwarded_user and unforwarded and len(fields) and not self._skips.requests:
            self._skips.remark(source, "no forwarded address was found at its start, so clients are users")
        self._skips.requests += len(fields)
        self._skips.with_user += fields["user"].count() if "user" in fields.columns else 0
        return self.requests(fields)

    def sift(
        self, source: str, fields: pl.DataFrame, *, can_wait: bool = False
    ) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """The rows that are requests, and any others with their reason in `skip`."""
        fields = with_ids(self.with_values(source, fields, can_wait=can_wait), self._options)
        rules = self._rules(source, fields)
        # One query for all the rules, since each query has a fixed cost.
        broken = fields.select(**{skip.name: rule for skip, rule in rules.items()})
        hits = {Skip[column.name]: column for column in broken if column.any()}
        if not hits and not fields["skip"].count():
            return fields, None
        skipped = fields["skip"].is_not_null()
        for hit in hits.values():
            skipped |= hit
        places = skipped.arg_true()
        left = pl.DataFrame([fields[name].gather(places) for name in _OF_SKIPPED if name in fields.columns])
        reasons = left["skip"].clone()
        for skip, hit in reversed(hits.items()):
            reasons = reasons.scatter(hit.gather(places).arg_true(), skip.value)
        if fields["skip"].count():
            reasons = fields["skip"].gather(places).fill_null(reasons)
        kept = ~skipped.fill_null(False) if skipped.has_nulls() else ~skipped
        return pl.DataFrame([column.filter(kept) for column in fields]), left.replace_column(0, reasons)

    @staticmethod
    def requests(kept: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame(
            {
                role: kept[name]
                for role, name in _CLEANED.items()
                if name == "file" or (name in kept.columns and kept[name].count())
            }
        )

    def with_values(self, source: str, fields: pl.DataFrame, *, can_wait: bool) -> pl.DataFrame:
        """Read the times and sizes. This counts nothing, so it may be tried again after an UnsettledError."""
        try:
            fields = self._times.with_seconds(source, fields)
        finally:
            # These lines may settle the sizes even if their times have to wait.
            sizes = self._bytes(source, fields, can_wait) if "size" in fields.columns else None
        return fields if sizes is None else fields.with_columns(bytes=sizes)

    def _bytes(self, source: str, fields: pl.DataFrame, can_wait: bool) -> pl.Series:
        texts = unless_skipped(fields, "size")
        try:
            return self._sizes.sizes(texts)
        except AmbiguityError as error:
            # With no edges given, sizes may never be used, so they must not stop the log.
            if self._options.edges or (can_wait and not isinstance(error, ConflictError)):
                raise placed(error, source, fields.filter(size=error.text)["line"][0]) from None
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

    def _rules(self, source: str, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """When a row is skipped. The first rule that it breaks gives the reason."""
        rules = self._http.rules(source, fields)
        rules[Skip.NO_FILE] = pl.col("file").is_null()
        ids = [name for name in ("file", "user", "round") if name in fields.columns]
        # Bytes are counted at no cost, and characters only where the bytes are too many.
        longest = fields.select(pl.col(*ids).str.len_bytes().max().fill_null(0))
        if long := [name for name in ids if longest[name][0] > MAX_ID_LENGTH]:
            rules[Skip.LONG_ID] = pl.any_horizontal(pl.col(*long).str.len_chars() > MAX_ID_LENGTH)
        rules |= self._times.rules(fields)
        if self._options.edges and self._sizes.doubts:
            doubtful = pl.col("size").is_in(self._sizes.doubts)
            rules[Skip.DOUBTFUL_NUMBER] = doubtful | rules.get(Skip.DOUBTFUL_NUMBER, False)
        if self._options.edges and "bytes" in fields.columns:
            rules[Skip.BAD_SIZE] = pl.col("bytes") == NO_SIZE
        if self._options.edges and "edge" in fields.columns:
            rules[Skip.UNKNOWN_EDGE] = ~pl.col("edge").is_in(self._options.edges)
        return rules


def as_requests(frame: pl.DataFrame, keep_times: bool) -> Requests:
    wanted = ("user", "time" if keep_times else "", "round", "size", "edge")
    others = (frame[name].to_list() if name in frame.columns else None for name in wanted)
    return Requests(frame["file"].to_list(), *others)
