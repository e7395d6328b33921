"""The files that are known before any request names them."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import TypeVar, cast

from codedcache.errors import InputError
from codedcache.requests.batch import BAD_SIZE, as_size
from codedcache.requests.ids import as_ids

_Derived = TypeVar("_Derived")


@dataclass(frozen=True)
class Catalog:
    """File ids, and optionally their true popularity and sizes. Only the references see the weights."""

    files: Sequence[str] = field(default=(), repr=False)
    weights: Sequence[float] | None = field(default=None, repr=False)
    sizes: Sequence[int | None] | None = field(default=None, repr=False)
    """In bytes. They override what requests say, except where a file's is None."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(as_ids(self.files, "the catalog's files")))
        if len(set(self.files)) < len(self.files):
            repeated, _ = Counter(self.files).most_common(1)[0]
            raise InputError(f"the catalog lists the file {repeated!r} more than once")
        for name, checked in (("weights", _weight), ("sizes", _size)):
            if getattr(self, name) is not None:
                column = tuple(getattr(self, name))
                if len(column) != len(self.files):
                    raise InputError(f"the catalog has {len(self.files)} files but {len(column)} {name}")
                object.__setattr__(self, name, tuple(map(checked, self.files, column)))

    def __len__(self) -> int:
        return len(self.files)


def once_per_catalog(derive: Callable[[Catalog], _Derived]) -> Callable[[Catalog], _Derived]:
    """All cells share the result, so none may change it."""
    key = f"_{derive.__name__}"

    def derived(catalog: Catalog) -> _Derived:
        if key not in vars(catalog):
            vars(catalog)[key] = derive(catalog)
        return cast(_Derived, vars(catalog)[key])

    return derived


@once_per_catalog
def places_in(catalog: Catalog) -> Mapping[str, int]:
    return dict(zip(catalog.files, count(), strict=False))


@once_per_catalog
def unweighted(catalog: Catalog) -> Catalog:
    return catalog if catalog.weights is None else of_checked_columns(catalog.files, None, catalog.sizes)


def of_checked_columns(
    files: Sequence[str], weights: Sequence[float] | None, sizes: Sequence[int | None] | None
) -> Catalog:
    """Checking a million files takes about a second."""
    catalog = Catalog()
    vars(catalog).update(files=files, weights=weights, sizes=sizes)
    return catalog


def _weight(file: str, given: float) -> float:
    if not 0 <= (weight := float(given)) < math.inf:
        raise InputError(f"the weight of {file!r} must be a finite number, 0 or more, not {weight}")
    return weight


def _size(file: str, given: object) -> int | None:
    if (size := as_size(given)) is None and given is not None:
        raise InputError(f"the catalog cannot list {file!r}: {BAD_SIZE}, but {given!r:.40}")
    return size
