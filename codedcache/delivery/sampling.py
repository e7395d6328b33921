"""Choose some rounds of a log whose length is not known, each as likely as any other."""

import random
from typing import Generic, TypeVar

_Sample = TypeVar("_Sample")


class Reservoir(Generic[_Sample]):
    """Drawing comes before keeping, as a sample is costly to make and most rounds need none."""

    def __init__(self, count: int, seed: int) -> None:
        self._count, self._chance = count, random.Random(seed)
        self._kept: dict[int, tuple[int, _Sample]] = {}
        self._place = self.seen = 0

    def draws_next(self) -> bool:
        self.seen += 1
        self._place = self.seen - 1 if self.seen <= self._count else self._chance.randrange(self.seen)
        return self._place < self._count

    def keep(self, sample: _Sample) -> None:
        self._kept[self._place] = self.seen, sample

    def kept(self) -> list[_Sample]:
        """In the log's order."""
        return [sample for _, sample in sorted(self._kept.values())]
