"""Columns of text as numbers, so that the work for each request is done on integers."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, overload

import numpy as np

from codedcache.compiled.arrays import Ids, Ints
from codedcache.compiled.kernels import kernel


class Coded(Sequence[Any]):
    """Row i holds `names[codes[i]]`. The names are distinct, and one may be None."""

    __slots__ = ("codes", "names")

    def __init__(self, codes: Ints, names: Ids) -> None:
        self.codes, self.names = codes, names

    def __len__(self) -> int:
        return len(self.codes)

    @overload
    def __getitem__(self, where: int) -> Any: ...
    @overload
    def __getitem__(self, where: slice) -> "Coded": ...
    def __getitem__(self, where: int | slice) -> Any:
        return (
            Coded(self.codes[where], self.names)
            if isinstance(where, slice)
            else self.names[self.codes[where]]
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist())

    def take(self, places: Sequence[int]) -> "Coded":
        return Coded(self.codes.take(places), self.names)

    def tolist(self) -> list[Any]:
        values: list[Any] = self.names[self.codes].tolist()
        return values


def coded(column: Sequence[Any]) -> Coded:
    """The column with no name that it does not use."""
    if isinstance(column, Coded):
        codes, used = _renumbered(column.codes, len(column.names))
        return Coded(codes, column.names[used])
    firsts: dict[Any, int] = {}
    places = np.fromiter(map(firsts.setdefault, column, count()), np.int64, len(column))
    return Coded(_renumbered(places, len(places))[0], np.fromiter(firsts, object, len(firsts)))


def as_list(column: Sequence[Any]) -> Sequence[Any]:
    """Python's own values, also for a coded column or an array."""
    return column.tolist() if isinstance(column, Coded | np.ndarray) else column


def joined(head: list[Any], column: Sequence[Any]) -> Sequence[Any]:
    if not head:
        return column
    if isinstance(column, np.ndarray) and None not in head:
        return np.concatenate([np.array(head, column.dtype), column])
    if not isinstance(column, Coded):
        return [*head, *as_list(column)]
    column = coded(column)
    both = coded([*column.names.tolist(), *head])
    return Coded(np.concatenate([both.codes[len(column.names) :], column.codes]), both.names)


@kernel
def _renumbered(codes: Ints, names: int) -> tuple[Ints, Ints]:
    """Codes that count up from 0 in order of first use, and the old code of each."""
    new_code, renumbered = np.zeros(names, np.int64), np.empty(len(codes), np.int64)
    used, size = np.empty(min(names, len(codes)), np.int64), 0
    for place in range(len(codes)):
        code = codes[place]
        if not new_code[code]:
            used[size] = code
            size += 1
            new_code[code] = size
        renumbered[place] = new_code[code] - 1
    return renumbered, used[:size]
