"""Give each request of a round its edge, and each file its size."""

from collections.abc import Sequence
from dataclasses import replace
from zlib import crc32

import numpy as np

from codedcache.compiled.arrays import Ints, State, grown, zeros
from codedcache.compiled.kernels import long_kernel
from codedcache.requests.batch import BAD_SIZE, MAX_SIZE, UNKNOWN_EDGE, Requests
from codedcache.requests.columns import Coded, coded
from codedcache.rounds.batch import FILES, RECYCLED, REQUESTS, Rounds, Table, of_round
from codedcache.rounds.cutting import Closed
from codedcache.rounds.demand import Demands, put_in_order
from codedcache.rounds.file_index import FileIndex
from codedcache.settings import Settings
from codedcache.units import BYTES

_ANY_EDGE = -1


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
        edges = requests.edges
        if edges is not None and not self._acceptable.issuperset(
            edges.names if isinstance(edges, Coded) else edges
        ):
            places = (place for place, edge in enumerate(edges) if edge not in self._acceptable)
            refused |= dict.fromkeys(places, UNKNOWN_EDGE)
        if requests.sizes is not None and not _are_sizes(requests.sizes):
            places = (place for place, size in enumerate(requests.sizes) if not 0 <= (size or 0) <= MAX_SIZE)
            refused |= dict.fromkeys(places, BAD_SIZE)
        return sorted(refused.items())

    def number(self, rounds: Sequence[Requests]) -> Rounds:
        closed = Closed.of(rounds)
        numbered = super().number(closed)
        self._largest = grown(self._largest, len(self))
        edges = self._edges(closed.requests, numbered.requesters)
        demands = Demands.empty(int(numbered.table.marks[-1, FILES]), edges, len(self._edge_numbers))
        sizes = self._stated(closed.requests), self._largest, self._fixed
        _fill_demands(numbered.table, demands, len(self._edge_numbers), *sizes, zeros(len(self)))
        numbered.demands = demands
        return numbered

    def _stated(self, requests: Requests) -> Ints:
        if not self._in_bytes or requests.sizes is None:
            return np.full(len(requests), not self._in_bytes, np.int64)
        if isinstance(requests.sizes, np.ndarray):
            return np.array(requests.sizes, np.int64)
        return np.array([size or 0 for size in requests.sizes], np.int64)

    def _edges(self, requests: Requests, users: Coded | None) -> Ints:
        """The edge that each request names, or else its user's, or else _ANY_EDGE."""
        edges, count = np.full(len(requests), _ANY_EDGE), len(self._edge_numbers)
        if requests.edges is not None:
            named = coded(requests.edges)
            edges = np.array([self._edge_numbers.get(name, _ANY_EDGE) for name in named.names])[named.codes]
        if users is None or edges.min() != _ANY_EDGE:
            return edges
        homes = [
            _ANY_EDGE if user is None else crc32(user.encode(errors="surrogatepass")) % count
            for user in users.names.tolist()
        ]
        return np.where(edges == _ANY_EDGE, np.array(homes)[users.codes], edges)

    def state(self) -> State:
        return super().state() | {"sizes": self._largest[: len(self)].copy()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._largest = state["sizes"]
        self._fix_sizes()


def _are_sizes(sizes: Sequence[int | None]) -> bool:
    if isinstance(sizes, np.ndarray):
        return bool(sizes.min(initial=0) >= 0 and sizes.max(initial=0) <= MAX_SIZE)
    stated = list(filter(None, sizes))
    return not stated or (min(stated) >= 0 and max(stated) <= MAX_SIZE)


@long_kernel
def _fill_demands(
    table: Table, demands: Demands, edge_count: int, stated: Ints, largest: Ints, fixed: Ints, place_of: Ints
) -> None:
    """`place_of` is all zeros at rest."""
    marks = table.marks
    for round_ in range(len(marks) - 1):
        for file in of_round(table.recycled, marks, RECYCLED, round_):
            largest[file] = 0
        files, edges = (
            of_round(table.files, marks, FILES, round_),
            of_round(demands.edges, marks, REQUESTS, round_),
        )
        sizes, places = np.empty_like(files), np.empty_like(edges)
        for place in range(len(files)):
            place_of[files[place]] = place
        for turn in range(len(edges)):
            request = marks[round_, REQUESTS] + turn
            file = table.requested[request]
            places[turn], largest[file] = place_of[file], max(largest[file], stated[request])
            if edges[turn] == _ANY_EDGE:
                edges[turn] = turn % edge_count
        for place in range(len(files)):
            file = files[place]
            sizes[place] = fixed[file] if file < len(fixed) and fixed[file] >= 0 else largest[file]
            place_of[file] = 0
        put_in_order(demands, marks[round_, FILES], files, sizes, places, edges)
