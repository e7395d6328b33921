"""Whether a worker is doing its job."""

import time
from collections.abc import Mapping

from streams.state.ownership import OwnedPartition, Ownership

CUT_OFF_SECONDS = 10


class Health:
    def __init__(self, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self.ownership: Mapping[int, OwnedPartition] = {}
        self.broker_seen_at = time.time()
        self.settled_at = time.time()
        """When the group was last seen not to be rebalancing."""
        self.notice: str | None = None
        """Set while the worker waits for a broker, and from a failure until a restart has got past it."""
        self.obstacle: str | None = None
        """What is known to keep Kafka from serving us."""

    @property
    def ready_at(self) -> float:
        return self.ownership.ready_at if isinstance(self.ownership, Ownership) else 0

    @property
    def cut_off(self) -> bool:
        return time.time() - max(self.broker_seen_at, self.ready_at) > min(
            CUT_OFF_SECONDS, self._stall_seconds
        )

    def problem(self) -> str | None:
        symptom = self.symptom()
        if self.obstacle:
            symptom = f"{(symptom or 'stalled').partition(':')[0]}: {self.obstacle}"
        if self.notice and symptom not in (None, "starting"):
            return f"{self.notice}; {symptom}"
        return self.notice or symptom

    def symptom(self) -> str | None:
        now = time.time()
        if not self.ready_at:
            return "starting"
        if self.cut_off:
            return "cut off: the broker does not answer"
        if now - max(self.settled_at, self.ready_at) > self._stall_seconds:
            return "stalled: a rebalance has not finished"
        for number, owned in self.ownership.items():
            # Only a fetch that has passed through the whole pipeline moves this time.
            if now - owned.answered_at > self._stall_seconds:
                return f"stalled: nothing has been read from partition {number}"
        return None
