"""The records that the engine gives out. They are plain dicts, ready for JSON."""

from typing import NotRequired, TypedDict

RECORD_VERSION = 1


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
    tail: NotRequired[int]
    forgotten: NotRequired[int]


class Placement(TypedDict):
    """What every cache should hold from `round` on: a `fraction` of each of the `files`."""

    v: int
    cell: str
    round: int
    policy: str
    cache: float
    fraction: float
    files: list[str]
