"""The files that are known before any request names them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from codedcache.compiled.arrays import Ids, Ints
from codedcache.errors import InputError
from codedcache.requests.batch import BAD_SIZE, as_size
from codedcache.requests.ids import as_ids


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

    # What follows is worked out once, however many cells use the catalog.

    @cached_property
    def _places(self) -> dict[str, int]:
        return dict(zip(self.files, count(), strict=False))

    @cached_property
    def _ids(self) -> Ids:
        ids = np.array(self.files, object)
        ids.flags.writeable = False
        return ids

    @cached_property
    def _ranks(self) -> Ints:
        ranks = np.empty(len(self), np.int64)
        ranks[np.argsort(-np.array(self.weights), kind="stable")] = np.arange(1, len(self) + 1)
        return ranks

    @cached_property
    def _unweighted(self) -> "Catalog":
        return self if self.weights is None else of_checked_columns(self.files, None, self.sizes)


def places_in(catalog: Catalog) -> Mapping[str, int]:
    return catalog._places


def ids_in(catalog: Catalog) -> Ids:
    return catalog._ids


def ranks_in(catalog: Catalog) -> Ints:
    """Each file's place by weight, from 1. Ties keep the catalog's order."""
    return catalog._ranks


def unweighted(catalog: Catalog) -> Catalog:
    return catalog._unweighted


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
