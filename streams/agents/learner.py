"""The work of the learner and oracle agents on a list of closed rounds. Each runs in a thread."""

from collections.abc import Sequence

from codedcache.learner import Lesson
from codedcache.rounds.round import Round
from codedcache.schemes.interface import Verdict
from streams.output.placement_parts import split
from streams.state.served_cell import ServedCell

Closed = Sequence[tuple[ServedCell, Round]]
Records = list[tuple[bytes, bytes]]


def learn(rounds: Closed) -> list[tuple[Lesson, Records]]:
    """Each round's lesson, with the placement records that it gives rise to."""
    return [_learn_from(cell, round_) for cell, round_ in rounds]


def _learn_from(cell: ServedCell, round_: Round) -> tuple[Lesson, Records]:
    learner = cell.stages.learner
    records = _new_placement(cell) if round_.number == 1 else []
    lesson = learner.learn(round_)
    return lesson, records + _new_placement(cell)


def _new_placement(cell: ServedCell) -> Records:
    learner = cell.stages.learner
    if learner.placed_since == cell.placed_since:
        return []
    placement = learner.placement()
    if placement["round"] == 1 and not placement["files"]:
        # The caches are empty already.
        return []
    cell.placed_since = placement["round"]
    return split(placement)


def judge(rounds: Closed) -> list[Verdict]:
    return [cell.stages.oracle.judge(round_) for cell, round_ in rounds]
