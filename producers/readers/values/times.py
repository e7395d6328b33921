"""From written times to epoch seconds."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from codedcache.errors import InputError
from producers.readers.options import DATE_ORDERS, UNITS_PER_SECOND, ReadOptions
from producers.readers.skip_report import Skip
from producers.readers.values.conventions import ConflictError, Convention
from producers.readers.values.dates import date_readings, zone_seconds
from producers.readers.values.numbers import DECIMAL_MARKS, number_readings

# The shapes of nearly every large log, which polars parses several times faster than `_PARTS` is matched.
_COMMON = {
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[+-][0-9]{2}:[0-9]{2})$": (
        "%Y-%m-%dT%H:%M:%S%.f%#z"
    ),
    r"^[0-9]{2}/[A-Z][a-z]{2}/[0-9]{4}:[0-9]{2}:[0-9]{2}:[0-9]{2} [+-][0-9]{4}$": "%d/%b/%Y:%H:%M:%S %z",
}
_PARTS = (
    r"(?i)^\[?(?<date>[^:]+?)(?:(?:T|[\s:_,]+|\sat\s)(?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9]|60)(?:[.,](?<fraction>[0-9]+))?)?\s*(?<half>[AP]M)?"
    r"\s*(?<zone>(?:UTC|GMT)?[+-][0-9:]{1,5}|[A-Z]{1,5})?(?:\s[A-Z]{3,4}|\s\(.*\))?(?<year>\s[0-9]{4})?)?\]?$"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)(Z|[+-][\d:]+)?$"


class TimeReader:
    """Remembers what earlier values showed about the order of day and month, and about zones."""

    def __init__(self, options: ReadOptions, *, alone: bool = False) -> None:
        """With `alone` it remembers nothing, and a time with two readings is null and among the `doubts`."""
        self._alone = alone
        self.doubts: dict[str, Skip] = {}
        self._format, self._zone = options.time_format, options.timezone
        self._dates = Convention(
            DATE_ORDERS, options.date_order, "give --date-order dmy, mdy or ymd", alone=alone
        )
        self._numbers = Convention(
            DECIMAL_MARKS, options.decimal_mark, "give --decimal-mark point or comma", alone=alone
        )
        self._comma = options.decimal_mark == "comma"
        self._zoned: set[bool] = set()
        try:
            if self._zone is not None:
                self._localised(pl.Series([0], dtype=pl.Datetime("us")))
        except pl.exceptions.PolarsError:
            raise InputError(f"--timezone {self._zone!r} is not a zone such as UTC or Europe/Paris") from None

    def seconds(self, texts: pl.Series) -> pl.Series:
        """Null where a time is unreadable. Raises AmbiguityError where it has two readings."""
        if self._format is not None and self._format not in UNITS_PER_SECOND:
            return self._by_pattern(texts, self._format)
        # Neighbouring lines mostly share their second, and a written time is slow to read.
        if not len(texts) or ":" not in (texts[0] or ":") or 2 * len(runs := texts.rle()) > len(texts):
            return self._each(texts)
        counts = runs.struct.field("len").to_numpy()
        return self._each(runs.struct.field("value")).gather(np.repeat(np.arange(len(counts)), counts))

    def _each(self, texts: pl.Series) -> pl.Series:
        numbers = texts.cast(pl.Float64, strict=False)
        if not numbers.count():
            return self._with_written(texts, numbers)
        # No epoch time in use has 14 digits, so such a number is a date and a clock run together.
        plain = numbers.is_finite() & (self._format is not None or ~numbers.is_between(1.9e13, 2.1e13))
        if self._comma:
            plain &= ~texts.str.contains(".", literal=True)
        return self._with_written(texts, self._scaled(numbers.set(~plain.fill_null(True), None)))

    def _with_written(self, texts: pl.Series, seconds: pl.Series) -> pl.Series:
        for read in (self._common, self._decimal_commas, self._written, self._formatted_numbers):
            if seconds.null_count() == texts.null_count():
                break
            if not seconds.count() and not texts.has_nulls():
                seconds = read(texts)
                continue
            places = (seconds.is_null() & texts.is_not_null()).arg_true()
            seconds = seconds.scatter(places, read(texts.gather(places)))
        return seconds

    def _scaled(self, numbers: pl.Series) -> pl.Series:
        if self._format is not None:
            return _divided(numbers, UNITS_PER_SECOND[self._format])
        # As seconds, 1e11 is in the year 5138; as milliseconds, in 1973. The finer units follow suit.
        size = numbers.abs()
        if not (size >= 1e11).any():
            return numbers
        steps = sum(((size >= limit).cast(pl.Int64) for limit in (1e14, 1e17)), (size >= 1e11).cast(pl.Int64))
        units = pl.Series(list(UNITS_PER_SECOND.values())).gather(steps)
        return (numbers / units).set((size >= 1e20).fill_null(False), None)

    def _decimal_commas(self, texts: pl.Series) -> pl.Series:
        """A comma after four digits marks no thousands, so one such value speaks for all of them."""
        if not texts.str.contains(",", literal=True).any():
            return _nulls(len(texts))
        certain = texts.set(~texts.str.contains(r"^[0-9]{4,},[0-9]+$"), None)
        if self._formatted_numbers(certain.drop_nulls().head(1)).count() == 0:
            certain = certain.clear(len(certain))
        return self._scaled(certain.str.replace(",", ".").cast(pl.Float64))

    def _common(self, texts: pl.Series) -> pl.Series:
        """A shortcut for the times that are shaped like the first. `_written` would give the same."""
        for shape, pattern in _COMMON.items():
            if re.match(shape, texts[0]):
                fits = texts.str.contains(shape)
                seconds = self._by_pattern(texts if fits.all() else texts.set(~fits, None), pattern)
                if not self._alone:
                    self._require_zones(texts.filter(seconds.is_not_null()), zoned=True)
                return seconds
        return _nulls(len(texts))

    def _by_pattern(self, texts: pl.Series, pattern: str) -> pl.Series:
        try:
            moments = texts.str.to_datetime(pattern, time_unit="us", strict=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"--time-format {pattern!r} cannot be used: {str(error).splitlines()[0]}"
            ) from None
        return _divided(self._localised(moments), 1e6)

    def _localised(self, moments: pl.Series) -> pl.Series:
        """Microseconds since 1970, with --timezone applied to moments that have no zone."""
        if self._zone is not None and moments.dtype == pl.Datetime("us", None):
            moments = moments.dt.replace_time_zone(self._zone, ambiguous="earliest", non_existent="null")
        return moments.to_physical()

    def _written(self, texts: pl.Series) -> pl.Series:
        parts = texts.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}").str.extract_groups(_PARTS)
        frame = parts.struct.unnest().with_columns(pl.col("date") + pl.col("year").fill_null(""))
        dates = self._dates.settle({text: date_readings(text) for text in _distinct(frame["date"])})
        zones = {text: zone_seconds(text.upper()) for text in _distinct(frame["zone"])}
        hour, minute, second = (
            pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second")
        )
        half = pl.col("half").str.to_uppercase()
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "PM"))
        clock = pl.when(hour <= 24).then(hour * 3600 + minute * 60 + second)
        fraction = pl.col("fraction").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
        local = frame.select(
            (_looked_up(frame["date"], dates).cast(pl.Int64) * 86400 + clock) * 10**6 + fraction
        )
        micros, offsets = local.to_series(), _looked_up(frame["zone"], zones).cast(pl.Int64) * 10**6
        unknown = texts.filter(micros.is_not_null() & frame["zone"].is_not_null() & offsets.is_null())
        if self._alone:
            doubtful = texts.filter(frame["date"].is_in(self._dates.doubts))
            self.doubts |= dict.fromkeys(doubtful, Skip.DOUBTFUL_DATE)
            if self._zone is None:
                self.doubts |= dict.fromkeys(unknown, Skip.DOUBTFUL_ZONE)
                micros = micros.set(texts.is_in(unknown.to_list()), None)
        elif len(unknown) and self._zone is None:
            raise ConflictError(unknown[0], f"the zone of {unknown[0]!r} is not certain: give --timezone")
        self._require_zones(texts.filter(micros.is_not_null() & offsets.is_not_null()), zoned=True)
        self._require_zones(texts.filter(micros.is_not_null() & offsets.is_null()), zoned=False)
        return _divided((micros - offsets).fill_null(self._localised(micros.cast(pl.Datetime("us")))), 1e6)

    def _require_zones(self, texts: pl.Series, *, zoned: bool) -> None:
        if len(texts) and self._zone is None and not self._alone:
            self._zoned.add(zoned)
            if len(self._zoned) > 1:
                raise ConflictError(
                    texts[0], f"some times have a zone and some have none ({texts[0]!r}): give --timezone"
                )

    def _formatted_numbers(self, texts: pl.Series) -> pl.Series:
        readings = {text: number_readings(text) for text in _distinct(texts)}
        numbers = self._numbers.settle(readings)
        self.doubts |= dict.fromkeys(self._numbers.doubts, Skip.DOUBTFUL_NUMBER)
        return self._scaled(_looked_up(texts, numbers))


def _nulls(count: int) -> pl.Series:
    return pl.Series([None], dtype=pl.Float64).new_from_index(0, count)


def _distinct(texts: pl.Series) -> list[str]:
    return texts.drop_nulls().unique(maintain_order=True).to_list()


def _looked_up(texts: pl.Series, values: Mapping[str, float | None]) -> pl.Series:
    old, new = pl.Series(list(values), dtype=pl.String), pl.Series(list(values.values()), dtype=pl.Float64)
    return texts.replace_strict(old, new, default=None, return_dtype=pl.Float64)


def _divided(numbers: pl.Series, unit: float) -> pl.Series:
    # polars divides by a constant by multiplying with its inverse, which can be off in the last digit.
    return pl.Series(numbers.cast(pl.Float64).to_numpy() / unit, nan_to_null=True)
