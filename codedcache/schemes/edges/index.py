"""Give each request of a round its edge, and each file its size."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from zlib import crc32

import numpy as np

from codedcache.compiled.arrays import Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.rounds.demand import Demand
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.requests import BAD_SIZE, MAX_SIZE, UNKNOWN_EDGE, Requests
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.units import BYTES


def catalog_sizes(settings: Settings) -> Ints:
    """The size of each listed file, or -1 where requests must say it. Counted in files, all are 1."""
    catalog = settings.catalog
    if settings.unit != BYTES or catalog.sizes is None:
        return np.full(len(catalog), -1 if settings.unit == BYTES else 1, np.int64)
    return np.array([-1 if size is None else size for size in catalog.sizes], np.int64)


class EdgeIndex(FileIndex):
    carried = ("users", "times", "sizes", "edges")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._in_bytes = settings.unit == BYTES
        self._edge_numbers = {name: number for number, name in enumerate(settings.edges)}
        self._acceptable = {None, *settings.edges}
        self._settings, self._fixed = settings, catalog_sizes(settings)
        self._largest: Ints = np.zeros(len(self), np.int64)

    def relist(self, settings: Settings) -> None:
        super().relist(settings)
        self._largest = grown(self._largest, len(self))
        self._fix_sizes()

    def _fix_sizes(self) -> None:
        self._fixed = catalog_sizes(replace(self._settings, catalog=self.numbering.catalog()))

    def refusals(self, requests: Requests) -> list[tuple[int, str]]:
        refused: dict[int, str] = {}
        if requests.edges is not None and not self._acceptable.issuperset(requests.edges):
            places = (place for place, edge in enumerate(requests.edges) if edge not in self._acceptable)
            refused |= dict.fromkeys(places, UNKNOWN_EDGE)
        stated = list(filter(None, requests.sizes or ()))
        if stated and (min(stated) < 0 or max(stated) > MAX_SIZE):
            places = (
                place for place, size in enumerate(requests.sizes or ()) if not 0 <= (size or 0) <= MAX_SIZE
            )
            refused |= dict.fromkeys(places, BAD_SIZE)
        return sorted(refused.items())

    def number(self, requests: Requests) -> Round:
        round_ = super().number(requests)
        self._largest = grown(self._largest, round_.known)
        if len(round_.recycled):
            self._largest[round_.recycled] = 0
        sizes, places = _measure(
            round_.files,
            round_.requested,
            self._stated(requests),
            self._largest,
            self._fixed,
            self._place_in_round,
        )
        round_.demand = Demand.of(round_.files, sizes, places, self._edges(requests), len(self._edge_numbers))
        return round_

    def _stated(self, requests: Requests) -> Ints:
        if not self._in_bytes or requests.sizes is None:
            return np.full(len(requests), not self._in_bytes, np.int64)
        return np.array([size or 0 for size in requests.sizes], np.int64)

    def _edges(self, requests: Requests) -> Ints:
        numbers, count = self._edge_numbers, len(self._edge_numbers)
        named: Sequence[str | None] = requests.edges or [None] * len(requests)
        edges = [
            numbers[edge]
            if edge is not None
            else place
            if user is None
            else crc32(user.encode(errors="surrogatepass"))
            for place, (edge, user) in enumerate(zip(named, requests.users or repeat(None), strict=False))
        ]
        return np.array(edges, np.int64) % count

    def state(self) -> State:
        return super().state() | {"sizes": self._largest[: len(self)].copy()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._largest = state["sizes"]
        self._fix_sizes()


@kernel
def _measure(
    files: Ints, requested: Ints, stated: Ints, largest: Ints, fixed: Ints, place_of: Ints
) -> tuple[Ints, Ints]:
    """The size of each of `files`, and each request's place among them. `place_of` is all zeros at rest."""
    sizes, places = np.empty_like(files), np.empty_like(requested)
    for place in range(len(files)):
        place_of[files[place]] = place
    for request in range(len(requested)):
        file = requested[request]
        places[request], largest[file] = place_of[file], max(largest[file], stated[request])
    for place in range(len(files)):
        file = files[place]
        sizes[place] = fixed[file] if file < len(fixed) and fixed[file] >= 0 else largest[file]
        place_of[file] = 0
    return sizes, places
