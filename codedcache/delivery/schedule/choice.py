"""Choose how a round is sent: try each scheduler, and keep what takes the fewest bytes, index included."""

from collections.abc import Iterator, Sequence

import numpy as np

from codedcache.delivery.formats.blocks import Index, XorBlock
from codedcache.delivery.formats.broadcast import Schedule
from codedcache.delivery.formats.chunks import Edition, Mask
from codedcache.delivery.formats.placement import Quotas
from codedcache.delivery.schedule.cliques import clique_blocks
from codedcache.delivery.schedule.holders import Audience, Demand
from codedcache.delivery.schedule.leaders import leader_blocks

MAX_WISHES = 512
"""Wishes that are coded together. Time and memory grow with the square of this."""


def schedule(quotas: Quotas, editions: Sequence[Edition], users: Sequence[Sequence[str]]) -> Schedule:
    """`users` has, for each of the editions, those who want it."""
    omitted = [np.full(edition.count, quotas.kept(edition) == edition.count) for edition in editions]
    demands = [
        Demand(number, edition, quotas.kept(edition), users[number])
        for number, edition in enumerate(editions)
        if 0 < quotas.kept(edition) < edition.count
    ]
    chosen: list[XorBlock] = []
    for cohort in _cohorts(demands):
        audience = Audience(cohort)
        for party in audience.parties:
            omitted[party.demand.number] = party.omitted
        chosen += min(_candidates(audience), key=lambda blocks: _bytes(_assemble(editions, blocks, omitted)))
    return _assemble(editions, chosen, omitted)


def _cohorts(demands: list[Demand]) -> Iterator[list[Demand]]:
    """Split a large round evenly. Files of like size stay together, as their XORs need little padding."""
    total = sum(len(demand.users) for demand in demands)
    share = total / max(1, -(-total // MAX_WISHES))
    cohort: list[Demand] = []
    wishes = 0
    for demand in sorted(demands, key=lambda demand: -demand.edition.chunk_size):
        if cohort and (wishes >= share or wishes + len(demand.users) > MAX_WISHES):
            yield cohort
            cohort, wishes = [], 0
        cohort.append(demand)
        wishes += len(demand.users)
    if cohort:
        yield cohort


def _candidates(audience: Audience) -> Iterator[list[XorBlock]]:
    yield []
    needs = audience.needs()
    if (blocks := leader_blocks(audience, needs)) is not None:
        yield _alike_together(blocks + clique_blocks(audience, needs))
    # Where no file is wanted twice, the shapes already cover every clique.
    if blocks is None or len(audience.parties) < len(needs):
        yield _alike_together(clique_blocks(audience, audience.needs()))


def _alike_together(blocks: list[XorBlock]) -> list[XorBlock]:
    """Runs of blocks on the same files make the index compress."""
    return sorted(blocks, key=lambda block: tuple(block.files))


def _assemble(editions: Sequence[Edition], blocks: list[XorBlock], omitted: list[Mask]) -> Schedule:
    return Schedule(editions, Index.of(blocks), np.concatenate([np.zeros(0, np.bool_), *omitted]))


def _bytes(candidate: Schedule) -> int:
    return sum(candidate.payload_lengths) + sum(map(len, candidate.frames))
