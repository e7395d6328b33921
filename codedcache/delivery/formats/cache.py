"""One user's cache, and its bytes. docs/delivery.md specifies the format."""

from dataclasses import asdict, astuple, dataclass

from codedcache.delivery.formats.chunks import Edition, Mask, kept_by
from codedcache.delivery.formats.container import seal, split, unseal, well_formed
from codedcache.delivery.formats.placement import Stamp


@dataclass(frozen=True, slots=True)
class Holding:
    """A user's part of one file."""

    edition: Edition
    kept: int
    joined: bytes | memoryview
    """The kept chunks, in the file's order."""

    def spread(self, user: str) -> tuple[bytearray, Mask]:
        """The file with zeros for what is not kept, and the chunks that are."""
        content, held = bytearray(self.edition.size), kept_by([user], self.edition, self.kept)[0]
        self.edition.put(content, held, self.joined)
        return content, held


@dataclass(frozen=True, slots=True)
class Cache:
    user: str
    stamp: Stamp
    holdings: dict[str, Holding]

    def to_bytes(self) -> bytes:
        holdings = self.holdings.values()
        files = [[*astuple(holding.edition), holding.kept, len(holding.joined)] for holding in holdings]
        header = {"user": self.user, "placement": asdict(self.stamp), "files": files}
        return seal("cache", header, [holding.joined for holding in holdings])

    @classmethod
    def from_bytes(cls, sealed: bytes) -> "Cache":
        header, body = unseal("cache", sealed)
        with well_formed("cache"):
            parts = split(body, [entry[-1] for entry in header["files"]])
            holdings = {
                edition[0]: Holding(Edition(*edition), kept, joined)
                for (*edition, kept, _), joined in zip(header["files"], parts, strict=True)
            }
            return cls(header["user"], Stamp(**header["placement"]), holdings)
