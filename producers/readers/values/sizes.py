"""From written sizes to bytes."""

import polars as pl

from codedcache.requests.batch import MAX_SIZE, as_size
from producers.readers.values.conventions import AmbiguityError, Convention
from producers.readers.values.numbers import DECIMAL_MARKS, number_readings

NO_SIZE = -1
"""Stands for a stated size that is none. An engine with edges refuses it, and one without ignores it."""
ROUNDED = "sizes like 1.23E+06 were read as written, though a spreadsheet may have cut their digits"

_SHORT_FORM = r"^\d[.,]\d{1,5}[eE]\+?\d+$"
_MAY_BE_NUMBER = r"^[\d\s.,'\x{2019}eE+]{1,60}$"


class SizeReader:
    """Remembers what earlier values showed about the decimal mark."""

    def __init__(self, decimal_mark: str | None, question: str, *, alone: bool = False) -> None:
        self._marks = Convention(DECIMAL_MARKS, decimal_mark, question, alone=alone)
        self.doubts = self._marks.doubts
        self.rounded: str | None = None
        """The first size in the form 1.23E+06, to which a spreadsheet cuts a long number."""

    def sizes(self, texts: pl.Series, *, or_no_size: bool = False) -> pl.Series:
        """Null where none is stated. Two readings raise AmbiguityError, or else give NO_SIZE."""
        sizes = texts.cast(pl.Int64, strict=False)
        if sizes.null_count() > texts.null_count() and len(
            places := (sizes.is_null() & (texts != "-")).arg_true()
        ):
            written = texts.gather(places)
            values = self._formatted(written.filter(written.str.contains(_MAY_BE_NUMBER)), or_no_size)
            old, new = pl.Series(list(values), dtype=pl.String), pl.Series(values.values(), dtype=pl.Int64)
            sizes = sizes.scatter(places, written.replace_strict(old, new, default=NO_SIZE))
        return sizes.set(~sizes.is_between(0, MAX_SIZE).fill_null(True), NO_SIZE)

    def _formatted(self, texts: pl.Series, or_no_size: bool) -> dict[str, int]:
        texts = texts.unique(maintain_order=True)
        self.rounded = self.rounded or next(iter(texts.filter(texts.str.contains(_SHORT_FORM))), None)
        # A value such as 1,5 is no size either way, so it says nothing of how the sizes are written.
        readings = {
            text: meanings
            for text, meanings in zip(texts, map(number_readings, texts), strict=True)
            if any(as_size(number) is not None for number in meanings.values())
        }
        try:
            numbers = self._marks.settle(readings)
        except AmbiguityError:
            if not or_no_size:
                raise
            possible = {text: set(meanings.values()) for text, meanings in readings.items()}
            numbers = {text: values.pop() for text, values in possible.items() if len(values) == 1}
        return {text: size for text, number in numbers.items() if (size := as_size(number)) is not None}
