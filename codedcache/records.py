"""The records that the engine gives out. They are plain dicts, ready for JSON."""

from typing import NotRequired, TypedDict

RECORD_VERSION = 1
TIERED_VERSION = 2
"""Of a placement for edges. It has no `files` or `fraction`, so a reader of version 1 fails on it."""


class TierShare(TypedDict):
    """How many listed files have this many copies, and the room that they take in each edge's cache."""

    copies: int
    files: int
    room: float


class Row(TypedDict):
    """How one policy did in one round."""

    v: int
    cell: str
    round: int
    policy: str
    requests: int
    users: int
    distinct: int
    popular: int
    hits: int
    rate: float
    layered_rate: float
    oracle_rate: float
    oracle_popular: int
    regret: float
    refill: float
    partitions: list[int]
    unit: NotRequired[str]
    """This and the next five come only with edges."""
    edges: NotRequired[int]
    """How many there are. A tier with as many copies has whole files."""
    cache: NotRequired[float]
    no_cache_rate: NotRequired[float]
    tiers: NotRequired[list[TierShare]]
    whole_files_rate: NotRequired[float]
    tail: NotRequired[int]
    forgotten: NotRequired[int]


class Tier(TypedDict):
    copies: int
    files: list[str]


class Placement(TypedDict):
    """What every cache should hold from `round` on.

    In version 1 that is a `fraction` of each of the `files`, and in version 2 the stripes of the `tiers`.
    """

    v: int
    cell: str
    round: int
    policy: str
    cache: float
    fraction: NotRequired[float]
    files: NotRequired[list[str]]
    edges: NotRequired[list[str]]
    unit: NotRequired[str]
    tiers: NotRequired[list[Tier]]
    revision: NotRequired[int]
    """How often the cell's settings have changed. Of two placements for one round, the higher stands."""


def listed_files(placement: Placement) -> list[str]:
    """The files of a placement of either version."""
    return placement.get("files") or [file for tier in placement.get("tiers", ()) for file in tier["files"]]


def no_cache_rate(row: Row) -> float:
    return row.get("no_cache_rate", row["distinct"])
