"""The requests for each file so far."""

from codedcache.compiled.arrays import Ints, grown
from codedcache.rounds.round import Round


def counted(counts: Ints, round_: Round) -> Ints:
    """Add a round to `counts`, which may have to move to make room."""
    counts = grown(counts, round_.known)
    if len(round_.recycled):
        counts[round_.recycled] = 0
    counts[round_.files] += round_.counts
    return counts
