"""The learner agent: it scores each policy on a round, learns from it, and says what to place next."""

from functools import partial

from faust.types import StreamT

from codedcache.learner import Lesson
from codedcache.records import listed_files
from codedcache.rounds.round import Round
from streams.agents.steps import Job
from streams.output.placement_parts import split
from streams.state.served_cell import Placed, ServedCell
from streams.topics import LARGEST_WRITE

Records = list[tuple[bytes, bytes]]


async def learner(part_bytes: int, jobs: StreamT[Job]) -> None:
    async for job in jobs:
        await job.run(partial(learn, part_bytes=part_bytes))


def learn(cell: ServedCell, round_: Round, part_bytes: int = LARGEST_WRITE) -> tuple[Lesson, Records]:
    """The round's lesson, with the placement records that it gives rise to."""
    records = new_placement(cell, part_bytes) if round_.number == 1 else []
    lesson = cell.stages.learner.learn(round_)
    return lesson, records + new_placement(cell, part_bytes)


def new_placement(cell: ServedCell, part_bytes: int) -> Records:
    if (placing := cell.placing) is None or placing == cell.placed[:2]:
        return []
    placement = cell.placement()
    if placement["round"] == 1 and not cell.placed.round and not listed_files(placement):
        # The caches are empty already.
        return []
    records = split(placement, part_bytes)
    cell.placed = Placed(*placing, parts=max(cell.placed.parts, len(records)))
    return records
