"""A partition's checkpoint as keys and values of the table. docs/architecture.md gives the shape."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from codedcache.compiled.arrays import State
from codedcache.errors import CodedCacheError
from codedcache.settings import Settings, edge_names
from codedcache.units import BYTES
from streams.state import snapshot
from streams.state.migrations import FORMAT
from streams.state.snapshot import DamagedSnapshotError
from streams.topics import LARGEST_WRITE

MANIFEST_SUFFIX = "/manifest"
START_OVER = "run `codedcache reset` to discard the stored state, or use another --prefix"


class RefusalError(CodedCacheError):
    """Going on would give wrong numbers. Nothing has been changed."""


class Blob(NamedTuple):
    """One snapshot, cut into chunks."""

    name: str
    chunks: int
    sha256: str

    def chunk_keys(self) -> list[str]:
        return [f"{self.name}/{number}" for number in range(self.chunks)]


def pack(name: str, state: State, chunk_bytes: int = LARGEST_WRITE) -> tuple[Blob, Iterator[bytes]]:
    data = snapshot.dump(state)
    starts = range(0, len(data), chunk_bytes)
    blob = Blob(name, len(starts), hashlib.sha256(data).hexdigest())
    return blob, (data[start : start + chunk_bytes] for start in starts)


def unpack(blob: Blob, entries: Mapping[str, bytes]) -> State:
    data = b"".join(entries.get(key, b"") for key in blob.chunk_keys())
    if hashlib.sha256(data).hexdigest() != blob.sha256:
        raise DamagedSnapshotError(f"{blob.name} is torn or corrupt")
    return snapshot.load(data)


@dataclass(frozen=True)
class Manifest:
    offset: int
    """The next input record to read."""
    origin: int
    settings: dict[str, Any]
    contents: Blob
    """The partition's own state, and the blob of each cell."""
    format: int = FORMAT

    def encode(self) -> bytes:
        body = orjson.dumps({**vars(self), "contents": list(self.contents)}).decode()
        return orjson.dumps(
            {"format": FORMAT, "sha256": hashlib.sha256(body.encode()).hexdigest(), "body": body}
        )

    @classmethod
    def decode(cls, value: bytes) -> "Manifest | None":
        """None for a damaged one."""
        try:
            envelope = orjson.loads(value)
            if envelope["format"] > FORMAT:
                raise RefusalError(
                    f"the stored state has format {envelope['format']}, newer than this version's {FORMAT}: "
                    f"upgrade codedcache, {START_OVER}"
                )
            if hashlib.sha256(envelope["body"].encode()).hexdigest() != envelope["sha256"]:
                return None
            body = orjson.loads(envelope["body"])
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        return cls(**{"format": 1} | body | {"contents": Blob(*body["contents"])})


def manifests_in(entries: Mapping[str, bytes], damaged: Callable[[str], None]) -> dict[str, Manifest]:
    """The readable manifests by key, the furthest along first."""
    found = []
    for key, value in reversed(list(entries.items())):
        if key.endswith(MANIFEST_SUFFIX):
            if manifest := Manifest.decode(value):
                found.append((key, manifest))
            else:
                damaged(key)
    return dict(sorted(found, key=lambda entry: -entry[1].offset))


def fingerprint(settings: Settings, partitions: int) -> dict[str, Any]:
    """The settings that the state depends on, under the names of their flags."""
    catalog = settings.catalog
    # Sizes are left out where they are not used, so a catalog keeps the digest that format 1 gave it.
    sizes = [catalog.sizes] if settings.unit == BYTES and catalog.sizes else []
    digest = hashlib.sha256(orjson.dumps([catalog.files, catalog.weights, *sizes])).hexdigest()[:16]
    return {
        "users": settings.users,
        "cache": f"{settings.cache:.0f}B" if settings.unit == BYTES else float(settings.cache),
        "edges": _edges_flag(settings.edges),
        "policy": ",".join(settings.policies),
        "delta": settings.delta,
        "history": settings.history,
        "catalog": f"of {len(catalog):,} files with digest {digest}" if len(catalog) else None,
        "window": settings.window and float(settings.window),
        "grace": settings.window and float(settings.grace),
        "max-tracked": settings.max_tracked,
        "replan-every": settings.replan_every if settings.replan_every > 1 else None,
        "partitions": partitions,
    }


def _edges_flag(edges: Sequence[str]) -> int | str | None:
    return (len(edges) if edges == edge_names(len(edges)) else ",".join(edges)) if edges else None


def require_same_settings(stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    def shown(value: object) -> str:
        return "unset" if value is None else str(value).removesuffix(".0")

    changes = [
        f"--{name} {shown(stored.get(name))} (now {shown(given.get(name))})"
        for name in {**stored, **given}
        if stored.get(name) != given.get(name)
    ]
    if changes:
        raise RefusalError(
            f"the stored state was made with {', '.join(changes)}: go back to those settings, {START_OVER}"
        )
