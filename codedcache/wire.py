"""What a sender of requests and the worker must agree on: topic names, cell names, sizes and sequences."""

import re
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from codedcache.errors import InputError

DEFAULT_BROKER = "127.0.0.1:9092"
DEFAULT_PREFIX = "codedcache"

MAX_CELL_LENGTH = 200
MAX_ARRAY_LENGTH = 10_000
MAX_RECORD_BYTES = 1_000_000
MAX_NESTING = 8
"""Levels of objects and arrays in one request, counting the request itself."""


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(f"prefix must be 1 to 200 letters, digits, dots, _ or -, not {self.prefix!r}")

    def named(self, role: str) -> str:
        return f"{self.prefix}.{role}"

    requests, metrics, placements, rejected, checkpoints = (
        property(methodcaller("named", role))
        for role in ("requests", "metrics", "placements", "rejected", "checkpoints")
    )


def require_cell_name(name: str) -> str:
    if not 0 < len(name) <= MAX_CELL_LENGTH or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", name):
        raise InputError(
            f"a cell's name must be 1 to {MAX_CELL_LENGTH} characters, with no control characters"
        )
    return name


def wrap_sequences(producer: Any) -> None:
    """Let an idempotent aiokafka producer go on after 2^31 records to one partition.

    Kafka's sequence numbers then start again at 0, but aiokafka's turn negative and are refused. This takes a
    private name of aiokafka's. It lives here because the publisher and the worker share no other package.
    """
    if (manager := producer._txn_manager) is not None:
        signed = manager.sequence_number
        manager.sequence_number = lambda partition: signed(partition) % 2**31
