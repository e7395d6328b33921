"""The files that are known before any request names them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from codedcache.errors import InputError


@dataclass(frozen=True)
class Catalog:
    """File ids, and optionally their true popularity. No policy sees the weights: only the references do."""

    files: Sequence[str] = field(default=(), repr=False)
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(map(str, self.files)))
        if len(set(self.files)) < len(self.files):
            repeated, _ = Counter(self.files).most_common(1)[0]
            raise InputError(f"the catalog lists the file {repeated!r} more than once")
        if self.weights is None:
            return
        weights = tuple(map(float, self.weights))
        object.__setattr__(self, "weights", weights)
        if len(weights) != len(self.files):
            raise InputError(f"the catalog has {len(self.files)} files but {len(weights)} weights")
        for file, weight in zip(self.files, weights, strict=True):
            if not 0 <= weight < math.inf:
                raise InputError(f"the weight of {file!r} must be a finite number, 0 or more, not {weight}")

    def __len__(self) -> int:
        return len(self.files)
