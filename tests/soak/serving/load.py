"""Clients who never stop asking, and who judge every reply against what the origin has held."""

import random
from collections import Counter
from typing import NamedTuple

from codedcache_serve.protocol.representations import SLICE_BYTES
from tests.codedcache_serve.support.site import FRESH, Page

SMALL = [f"/small/{number}" for number in range(60)]
_WITHOUT_RANGES = "/large/none"
LARGE = ["/large/ranges", _WITHOUT_RANGES]
_WEIGHTS = [rank**-0.5 for rank in range(1, len(SMALL) + 1)]
_VERSIONS_KEPT = 64
"""A reply with an older version than these counts as wrong."""


class Request(NamedTuple):
    """What a client asks for. With a `stop`, that is a range."""

    path: str
    headers: dict[str, str]
    start: int = 0
    stop: int | None = None


def verdict(reply, versions, start=0, stop=None):
    """What is wrong with a reply, if anything. An error or a short reply is honest."""
    if reply.status in (502, 504):
        return None
    if reply.status != (200 if stop is None else 206):
        return f"the status {reply.status}"
    for version in versions:
        wanted = version[start:stop]
        if reply.body == wanted or (not reply.is_complete and wanted.startswith(reply.body)):
            return None
    return "bytes of no one version"


def _range_due(request, reply):
    """An origin that ignores ranges answers with the whole file, and that answer may pass through."""
    if request.path == _WITHOUT_RANGES and reply.status == 200 and reply.way == "bypass":
        return 0, None
    return request.start, request.stop


def next_request(chance, user):
    kind = chance.random()
    if kind < 0.05:
        return Request("/me", {"Cookie": user})
    if kind < 0.07:
        return Request(chance.choice(LARGE), {})
    if kind < 0.08:
        start = chance.randrange(2 * SLICE_BYTES)
        return Request(
            chance.choice(LARGE), {"Range": f"bytes={start}-{start + 99_999}"}, start, start + 100_000
        )
    (path,) = chance.choices(SMALL, _WEIGHTS)
    return Request(path, {})


class Load:
    """The origin's files, and the tally of what the clients have got."""

    def __init__(self, site):
        self._site = site
        self._changes = Counter()
        self._versions = dict.fromkeys(SMALL + LARGE, ())
        """Each path maps to its contents, of which the latest comes first."""
        self.wrongs = []
        self.ways = Counter()
        self.served = Counter()
        """This counts each edge's complete replies."""
        for path in self._versions:
            self.change(path)
        site.pages["/me"] = lambda visit: Page(visit.headers["Cookie"].encode(), FRESH)

    def change(self, path):
        """Give a file new content at the origin. Every tenth small file is fresh only for a second."""
        size = 2 * SLICE_BYTES + 5 if path in LARGE else 24_000
        self._changes[path] += 1
        body = random.Random(f"{path}/{self._changes[path]}").randbytes(size)
        self._versions[path] = (body, *self._versions[path])[:_VERSIONS_KEPT]
        headers = {"Cache-Control": "max-age=1"} if path in LARGE or path.endswith("0") else FRESH
        self._site.pages[path] = Page(body, headers, has_ranges=path != _WITHOUT_RANGES)

    def judge(self, edge, request, reply):
        """Return whether the client was served. The reply is None if the connection has failed."""
        is_private = request.path == "/me"
        versions = [request.headers["Cookie"].encode()] if is_private else self._versions[request.path]
        if reply is not None and (wrong := verdict(reply, versions, *_range_due(request, reply))):
            self.wrongs.append(f"{request.path} got {wrong} at {edge.folder.name}")
        if reply is None or reply.status >= 500 or not reply.is_complete:
            self.ways["failed"] += 1
            return False
        self.served[edge] += 1
        self.ways[reply.way] += 1
        return True

    def note_hang(self, edge, request):
        self.wrongs.append(f"{request.path} hung at {edge.folder.name}")
