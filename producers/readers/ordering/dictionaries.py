"""Hold a log's ids as numbers. That takes a quarter of the memory, and the engine wants numbers anyway.

The column `file#` has the codes of `file`, and so on. Once a column has too many names, its later rows stay
text. So a frame may have either column, or both with each row in one of them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from codedcache.compiled.arrays import Ids
from codedcache.requests.batch import Requests
from codedcache.requests.columns import Coded

DICTIONARY_BYTES = 24 << 20
"""For each column, counting what its names will take as Python strings."""
_BYTES_PER_NAME = 64


class Dictionaries:
    def __init__(self, columns: Sequence[str]) -> None:
        self._categories = {name: pl.Categories.random() for name in columns}
        self._open = set(columns)
        self._texts = {name: pl.Series(dtype=pl.String) for name in columns}
        # polars forgets the names once no series uses them.
        self._anchors = [pl.Series([None], dtype=pl.Categorical(one)) for one in self._categories.values()]

    def encoded(self, frame: pl.DataFrame) -> pl.DataFrame:
        names = [name for name in frame.columns if name in self._open]
        codes = {
            f"{name}#": pl.col(name).cast(pl.Categorical(self._categories[name])).to_physical()
            for name in names
        }
        frame = frame.with_columns(**codes).drop(names)
        for name in names:
            self._learn_names(name, frame[f"{name}#"])
        return frame

    def _learn_names(self, name: str, codes: pl.Series) -> None:
        known = self._texts[name]
        fresh = codes.filter(codes >= len(known))
        if len(fresh):
            numbers = pl.int_range(len(known), int(fresh.to_numpy().max()) + 1, dtype=pl.UInt32, eager=True)
            added = numbers.cat.to(pl.Categorical(self._categories[name])).cast(pl.String)
            known = self._texts[name] = pl.concat([known, added], rechunk=True)
            if len(known) * _BYTES_PER_NAME + known.str.len_bytes().sum() > DICTIONARY_BYTES:
                self._open.remove(name)

    @cached_property
    def _names(self) -> dict[str, Ids]:
        """This and all below are for after the last frame has been encoded."""
        return {name: np.array([*texts.to_list(), None], object) for name, texts in self._texts.items()}

    def text(self, frame: pl.DataFrame, name: str) -> pl.Series:
        if f"{name}#" not in frame.columns:
            return frame[name]
        decoded = self._texts[name].gather(frame[f"{name}#"]).alias(name)
        return decoded.fill_null(frame[name]) if name in frame.columns else decoded

    def counted(self, frame: pl.DataFrame, name: str) -> pl.DataFrame:
        """Each distinct value with its `requests`."""
        counts = frame.group_by(pl.col(f"^{name}#?$")).agg(requests=pl.len().cast(pl.Int64))
        return pl.DataFrame([self.text(counts, name), counts["requests"]])

    def requests(self, frame: pl.DataFrame, *, keep_times: bool, as_lists: bool) -> Requests:
        """Without `as_lists` the columns are coded or arrays where they can be, and a missing size is 0."""

        def ids(name: str) -> Any:
            if f"{name}#" not in frame.columns or (name in frame.columns and frame[name].count()):
                return self.text(frame, name).to_list() if name in frame.columns else None
            names = self._names[name]
            column = Coded(
                frame[f"{name}#"].cast(pl.Int64).fill_null(len(names) - 1).to_numpy(writable=True), names
            )
            return column.tolist() if as_lists else column

        def numbers(name: str) -> Any:
            if name not in frame.columns:
                return None
            column = frame[name] if as_lists or name == "time" else frame[name].fill_null(0)
            return column.to_list() if as_lists or column.has_nulls() else column.to_numpy()

        times = numbers("time") if keep_times else None
        return Requests(ids("file"), ids("user"), times, ids("round"), numbers("size"), ids("edge"))
