"""The records of libCacheSim's oracleGeneral traces, and how to tell a trace, which has no header."""

import re

import numpy as np
from numpy.typing import NDArray

RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
"""`next` is the number of the next record with the same id."""
Records = NDArray[np.void]

_NEVER_AGAIN = (-1, 2**63 - 1)
_MAX_RECORDS = 2**48
_SAMPLE_RECORDS = 20_000
_TELLING_LINKS = 8
# What was made from a trace often keeps its name, with another ending.
_OTHER_ENDING = re.compile(r"\.(csv|tsv|txt|log|jsonl?|md|parquet)(\.(gz|zst|bz2|xz))?$")


def whole_records(data: bytes) -> Records:
    return np.frombuffer(data, RECORD, len(data) // RECORD.itemsize)


def is_named_as_trace(name: str) -> bool:
    last = name.rpartition("/")[2].lower()
    return "oraclegeneral" in last and not _OTHER_ENDING.search(last)


def are_possible(records: Records) -> NDArray[np.bool_]:
    """Text, noise and records of another length all put a huge number in `next`. A hole is all zeros."""
    following = records["next"]
    in_range = np.isin(following, _NEVER_AGAIN) | ((following >= 0) & (following < _MAX_RECORDS))
    possible: NDArray[np.bool_] = in_range & (records != np.zeros((), RECORD))
    return possible


def looks_like_trace(head: bytes) -> bool:
    """Whether the records point at the repeats of their ids, which no other file does by chance."""
    records = whole_records(head)[:_SAMPLE_RECORDS]
    if len(records) < 2 or not are_possible(records).all() or not records["size"].any():
        return False
    by_id = np.argsort(records["id"], kind="stable")
    repeats = records["id"][by_id[:-1]] == records["id"][by_id[1:]]
    earlier, later = by_id[:-1][repeats], by_id[1:][repeats]
    never = np.isin(records["next"], _NEVER_AGAIN)
    if not len(earlier):
        in_order = (records["time"][:-1] <= records["time"][1:]).all()
        return bool(in_order and never.any() and (never | (records["next"] >= len(records))).all())
    if never[earlier].any():
        return False
    # Records are numbered from 0 or 1, or from anywhere in a piece of a longer trace.
    first = np.unique(records["next"][earlier] - later)
    return len(first) == 1 and (first[0] in (0, 1) or len(earlier) >= _TELLING_LINKS)
