"""The time of each row, from its date and time fields."""

import polars as pl

from codedcache.errors import InputError
from producers.readers.cleaning.rows import placed, stand_alone, unless_skipped
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip, SkipReport
from producers.readers.values.conventions import AmbiguityError
from producers.readers.values.dates import are_day_numbers, spelled_out
from producers.readers.values.times import TimeReader

_CLOCK_ONLY = r"^\d{1,2}:\d\d"


class TimeColumn:
    def __init__(self, options: ReadOptions, skips: SkipReport, *, alone: bool) -> None:
        self._options, self._skips = options, skips
        self.reader = TimeReader(options, alone=alone)
        self._timed: set[str] = set()
        self._in_days: dict[str, bool] = {}
        self._last_time: dict[str, float] = {}

    def with_seconds(self, source: str, fields: pl.DataFrame) -> pl.DataFrame:
        if not {"time", "date"} & set(fields.columns) or self._options.time_column == NO_COLUMN:
            return fields
        if "date" in fields.columns:
            time = date = pl.col("date") if self._options.time_format else spelled_out(fields["date"])
            if "time" in fields.columns:
                time = pl.col("time")
                joined = pl.when(time.str.contains(_CLOCK_ONLY)).then(date + " " + time)
                time = pl.coalesce(joined, time, date) if stand_alone(fields) else pl.coalesce(joined, time)
            fields = fields.with_columns(time=time)
        if fields["skip"].count():
            fields = fields.with_columns(unless_skipped(fields, "time"))
        if self._counts_days(source, fields):
            fields = fields.with_columns(time=spelled_out(fields["time"]))
        if not fields["time"].count() and source not in self._timed:
            return fields
        self._timed.add(source)
        try:
            return fields.hstack([self.reader.seconds(fields["time"]).alias("seconds")])
        except AmbiguityError as error:
            lines = fields.filter(pl.col("time").str.contains(error.text, literal=True))["line"]
            raise placed(error, source, lines[0] if len(lines) else fields["line"][0]) from None

    def _counts_days(self, source: str, fields: pl.DataFrame) -> bool:
        """Only a table can come from a spreadsheet, and its first times settle it."""
        if stand_alone(fields) or self._options.time_format:
            return False
        if source not in self._in_days and fields["time"].count():
            self._in_days[source] = are_day_numbers(fields["time"])
            if self._in_days[source]:
                self._skips.remark(
                    source,
                    "its times were read as a spreadsheet's day numbers; for seconds, give --time-format s",
                )
        elif self._in_days.get(source) and (fields["time"].cast(pl.Float64, strict=False) > 80_000).any():
            raise InputError(
                f"{source}: its times start like day numbers and go on like seconds: give --time-format s"
            )
        return self._in_days.get(source, False)

    def with_borrowed(self, source: str, fields: pl.DataFrame) -> pl.DataFrame:
        """The worker gives a line with no time its record's. A file has only the line above."""
        seconds = fields["seconds"]
        if seconds.has_nulls():
            line = fields.filter(seconds.is_null())["line"][0]
            self._skips.remark(
                f"{source}, line {line}", "a line with no time took that of the request before it"
            )
            seconds = seconds.forward_fill()
            earlier = self._last_time.get(source)
            seconds = seconds.backward_fill() if earlier is None else seconds.fill_null(earlier)
            fields = fields.with_columns(seconds)
        if seconds[-1] is not None:
            self._last_time[source] = seconds[-1]
        return fields

    def rules(self, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        rules = {}
        if "seconds" in fields.columns:
            if not stand_alone(fields):
                rules[Skip.NO_TIME] = pl.col("time").is_null()
            for doubt in set(self.reader.doubts.values()):
                texts = [text for text, kind in self.reader.doubts.items() if kind == doubt]
                rules[doubt] = pl.col("time").is_in(texts)
            rules[Skip.BAD_TIME] = pl.col("seconds").is_null() & pl.col("time").is_not_null()
        return rules
