"""Ordinary caches that ignore the broadcast: each edge keeps, whole, the files that it asked for last.

A node is one file at one edge. It is on its edge's ring, from the oldest to the newest, and on its file's
chain. Node e is the anchor of edge e's ring, and node E heads the list of free nodes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from codedcache.compiled.arrays import Ints, State, grown
from codedcache.compiled.kernels import inner, kernel, leaf, long_kernel
from codedcache.errors import InputError
from codedcache.policy import Policy
from codedcache.rounds.batch import FILES, RECYCLED, REQUESTS, Rounds, Table, of_round
from codedcache.rounds.demand import Demands
from codedcache.schemes.edges.stripes import Stripes
from codedcache.schemes.interface import Caches, Context, Scores
from codedcache.toprank.tracking import Ranking

_OLDER, _NEWER, _SIBLING, _FILE, _EDGE = range(5)
_CHAIN, _SIZE, _MISSED = range(3)
_NONE = 0
"""Ends a chain. It is an anchor, so it is never on one."""
_NODES_IN_USE, _FILES_HELD = -2, -1
"""Where `tallies` has these, after the room that is used at each edge."""


class LruCaches(Caches):
    publishes = False

    def __init__(self, name: str, policy: Policy) -> None:
        super().__init__(name, policy)
        self._stripes = Stripes(policy.settings)
        self._room, edges = int(policy.settings.cache), self._stripes.edges
        self._nodes: Ints = np.zeros((edges + 1, 5), np.int64)
        self._nodes[:, _OLDER] = self._nodes[:, _NEWER] = np.arange(edges + 1)
        self._files: Ints = np.zeros((0, 3), np.int64)
        self._tallies: Ints = np.array([0] * edges + [edges + 1, 0])

    def play(self, rounds: Rounds, context: Context) -> Scores:
        assert rounds.demands is not None
        marks = rounds.table.marks
        self._files = grown(self._files, rounds.known)
        self._nodes = grown(
            self._nodes, self._tallies[_NODES_IN_USE] + marks[-1, REQUESTS] - marks[0, REQUESTS]
        )
        contents = self._nodes, self._files, self._tallies
        popular, hits, sent = _play_rounds(rounds.table, rounds.demands, *contents, self._room)
        rates = self._stripes.amounts(sent)
        return Scores(
            popular.tolist(), hits.tolist(), rates, rates, [0] * len(rates), [()] * len(rates), rates
        )

    def carry_over(self, old: "LruCaches", ranking: Ranking | None) -> None:
        self.restore(old.state())
        for edge in range(self._stripes.edges):
            while self._tallies[edge] > self._room:
                _evict(self._nodes[edge, _NEWER], self._nodes, self._files, self._tallies)

    def take_over(self, old: Caches) -> None:
        """No edge follows a placement of these."""

    def placement(self, named: Callable[[Ints], Any]) -> dict[str, Any]:
        raise InputError(f"{self.name} has no placement: each edge keeps the files that it asked for last")

    def state(self) -> State:
        nodes = self._nodes[: self._tallies[_NODES_IN_USE]]
        return {"nodes": nodes.copy(), "files": self._files.copy(), "tallies": self._tallies.copy()}

    def restore(self, state: State) -> None:
        self._nodes, self._files, self._tallies = state["nodes"], state["files"], state["tallies"]


@long_kernel
def _play_rounds(table: Table, demands: Demands, nodes: Ints, files: Ints, tallies: Ints, room: int) -> Ints:
    marks, scores = table.marks, np.empty((3, len(table.marks) - 1), np.int64)
    for round_ in range(len(marks) - 1):
        scores[0, round_], scores[1, round_], scores[2, round_] = _play(
            of_round(demands.files, marks, FILES, round_),
            of_round(demands.sizes, marks, FILES, round_),
            of_round(table.requested, marks, REQUESTS, round_),
            of_round(demands.edges, marks, REQUESTS, round_),
            of_round(table.recycled, marks, RECYCLED, round_),
            nodes,
            files,
            tallies,
            room,
        )
    return scores


@inner
def _play(
    wanted: Ints,
    sizes: Ints,
    requested: Ints,
    edges: Ints,
    recycled: Ints,
    nodes: Ints,
    files: Ints,
    tallies: Ints,
    room: int,
) -> tuple[int, int, int]:
    """Return the files that some edge held, those that every edge that wanted them held, and what is sent."""
    for file in recycled:
        _resize(file, 0, nodes, files, tallies)
    for place in range(len(wanted)):
        if sizes[place] != files[wanted[place], _SIZE]:
            _resize(wanted[place], sizes[place], nodes, files, tallies)
    popular, hits, sent = tallies[_FILES_HELD], len(wanted), 0
    for request in range(len(requested)):
        file = requested[request]
        if not files[file, _MISSED] and _find(file, edges[request], nodes, files) == _NONE:
            files[file, _MISSED] = 1
            hits, sent = hits - 1, sent + files[file, _SIZE]
    for request in range(len(requested)):
        file, edge = requested[request], edges[request]
        files[file, _MISSED] = 0
        node = _find(file, edge, nodes, files)
        if node != _NONE:
            _unlink(node, nodes)
        elif files[file, _SIZE] > room:
            continue
        else:
            while tallies[edge] + files[file, _SIZE] > room:
                _evict(nodes[edge, _NEWER], nodes, files, tallies)
            node = _admit(file, edge, nodes, files, tallies)
        newest = nodes[edge, _OLDER]
        nodes[node, _OLDER], nodes[node, _NEWER] = newest, edge
        nodes[newest, _NEWER] = nodes[edge, _OLDER] = node
    return popular, hits, sent


@leaf
def _find(file: int, edge: int, nodes: Ints, files: Ints) -> int:
    node: int = files[file, _CHAIN]
    while node != _NONE and nodes[node, _EDGE] != edge:
        node = nodes[node, _SIBLING]
    return node


@inner
def _resize(file: int, size: int, nodes: Ints, files: Ints, tallies: Ints) -> None:
    while files[file, _CHAIN] != _NONE:
        _evict(files[file, _CHAIN], nodes, files, tallies)
    files[file, _SIZE] = size


@leaf
def _admit(file: int, edge: int, nodes: Ints, files: Ints, tallies: Ints) -> int:
    free = len(tallies) - 2
    node: int = nodes[free, _SIBLING]
    if node == _NONE:
        node = tallies[_NODES_IN_USE]
        tallies[_NODES_IN_USE] += 1
    else:
        nodes[free, _SIBLING] = nodes[node, _SIBLING]
    tallies[_FILES_HELD] += files[file, _CHAIN] == _NONE
    tallies[edge] += files[file, _SIZE]
    nodes[node, _FILE], nodes[node, _EDGE], nodes[node, _SIBLING] = file, edge, files[file, _CHAIN]
    files[file, _CHAIN] = node
    return node


@kernel
def _evict(node: int, nodes: Ints, files: Ints, tallies: Ints) -> None:
    file, free = nodes[node, _FILE], len(tallies) - 2
    _unlink(node, nodes)
    before = files[file, _CHAIN]
    if before == node:
        files[file, _CHAIN] = nodes[node, _SIBLING]
    else:
        while nodes[before, _SIBLING] != node:
            before = nodes[before, _SIBLING]
        nodes[before, _SIBLING] = nodes[node, _SIBLING]
    tallies[_FILES_HELD] -= files[file, _CHAIN] == _NONE
    tallies[nodes[node, _EDGE]] -= files[file, _SIZE]
    nodes[node, _SIBLING], nodes[free, _SIBLING] = nodes[free, _SIBLING], node


@leaf
def _unlink(node: int, nodes: Ints) -> None:
    older, newer = nodes[node, _OLDER], nodes[node, _NEWER]
    nodes[older, _NEWER], nodes[newer, _OLDER] = newer, older
