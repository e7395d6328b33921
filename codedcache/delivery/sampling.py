"""Pick rounds of a log at random, each with the placement that the caches held when it was played."""

import random
from collections.abc import Iterable
from typing import NamedTuple

from codedcache.cell import Cell
from codedcache.records import Placement
from codedcache.rounds.requests import DEFAULT_CELL, Requests
from codedcache.settings import Settings


class Sample(NamedTuple):
    round: int
    placement: Placement
    requests: list[tuple[str | None, str]]


class Sampled(NamedTuple):
    samples: list[Sample]
    rounds: int
    """All the rounds of the log."""


def sample_rounds(settings: Settings, batches: Iterable[Requests], count: int, seed: int) -> Sampled:
    """Run the first policy over the batches. Every round is equally likely to be among the `count` kept."""
    cell, chance = Cell(settings, DEFAULT_CELL), random.Random(seed)
    reservoir: dict[int, Sample] = {}
    number = 0
    for number, requests in enumerate(cell.cutter.all_rounds(batches), 1):
        place = number - 1 if number <= count else chance.randrange(number)
        if place < count:
            users = requests.users or [None] * len(requests)
            pairs = list(zip(users, requests.files, strict=True))
            reservoir[place] = Sample(number, cell.learner.placement(), pairs)
        cell.learner.learn(cell.index.number(requests))
    return Sampled(sorted(reservoir.values(), key=lambda sample: sample.round), number)
