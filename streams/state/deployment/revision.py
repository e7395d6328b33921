"""One revision of the settings, as a record of the checkpoints topic. It never changes once written."""

from dataclasses import dataclass
from typing import Any

from streams.ingest.control import Reconfigure
from streams.state.checkpoint_format import MANIFEST_SUFFIX, SETTINGS_PREFIX, Blob, sealed, unsealed


@dataclass(frozen=True)
class Revision:
    deployment: str
    """Drawn with revision 0. After a reset, it tells the old control records from the new."""
    number: int
    claim: str
    """Drawn by the writer, so that two claims of one number have different keys."""
    flags: dict[str, Any]
    catalog: Blob | None
    input_ends: list[int]
    """Where each input partition ended when this was written. Its control record comes no earlier."""

    @property
    def name(self) -> str:
        return f"{SETTINGS_PREFIX}{self.number}/{self.claim}"

    @property
    def key(self) -> str:
        """A version that knows no revisions takes it for a newer checkpoint, and stops before deleting it."""
        return self.name + MANIFEST_SUFFIX

    @property
    def order(self) -> Reconfigure:
        return Reconfigure(self.deployment, self.number, self.claim)

    def encode(self) -> bytes:
        return sealed({**vars(self), "catalog": self.catalog and list(self.catalog)})

    @classmethod
    def decode(cls, value: bytes) -> "Revision | None":
        """None for a damaged one."""
        if (body := unsealed(value)) is None:
            return None
        body["catalog"] = body["catalog"] and Blob(*body["catalog"])
        return cls(**body)


def number_in(key: str) -> int:
    """The revision whose claim wrote this key."""
    number = key.removeprefix(SETTINGS_PREFIX).partition("/")[0]
    return int(number) if number.isdecimal() else 0
