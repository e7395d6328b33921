"""The learning half of the engine: the ranking, and each policy with its caches."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from codedcache.catalog import unweighted
from codedcache.compiled.arrays import Flags, Ids, Ints, State
from codedcache.compiled.threads import ahead
from codedcache.policies import policy_for
from codedcache.policy import Batched, PerEdgeCache
from codedcache.records import RECORD_VERSION, TIERED_VERSION, Placement
from codedcache.rounds.batch import ARRIVED, KNOWN, RECYCLED, Rounds
from codedcache.rounds.names import Names
from codedcache.rounds.numbering import ids_in
from codedcache.schemes.interface import Context, Scheme, Scores
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking

_ROUNDS_AT_ONCE, _FILES_AT_ONCE = 256, 1 << 19
"""Each round of a part leaves a copy of the levels and the groups. These limits keep those small."""

OnPlacement = Callable[[], None]


class Lesson(NamedTuple):
    scores: list[Scores]
    """For each policy."""
    sizes: list[tuple[Ints, Ints]]
    """For one part after the other, the `sizes` and `starts` of its standings. Empty with no ranking."""
    tails: list[int]


class Learner:
    """A policy that joins later counts its own rounds from 1, and so do its caches."""

    def __init__(self, settings: Settings, cell: str, scheme: Scheme) -> None:
        self._settings, self._cell = settings, cell
        blind = replace(settings, catalog=unweighted(settings.catalog))
        self._caches = {
            name: scheme.caches(name, policy_for(name, settings)(blind)) for name in settings.policies
        }
        self._names = Names(ids_in(settings.catalog))
        self._placed_ids: dict[int, str] = {}
        """For the numbers recycled since the last replanning, the ids that they had then."""
        ranks = any(caches.policy.uses_ranking for caches in self._caches.values())
        self.ranking = Ranking(settings) if ranks else None
        self.revision = 0
        """How often the settings have changed."""
        self._changed_at = 0
        """The first round under the present settings, if they have changed."""
        self._missed = dict.fromkeys(settings.policies, 0)
        """The rounds before each policy's first."""

    def learn(self, rounds: Rounds, on_placement: OnPlacement | None = None) -> Lesson:
        """Score each policy's placement on each round, then let the policy choose the next.

        `on_placement` is called for each new placement of the first policy, while `placement` gives that.
        """
        lesson = self.new_lesson()
        for part, standings in self.ranked_parts(rounds):
            self.learn_part(part, standings, lesson, on_placement)
        return lesson

    @property
    def has_plug_in(self) -> bool:
        return not all(
            type(caches.policy).__module__.startswith("codedcache.") for caches in self._caches.values()
        )

    def new_lesson(self) -> Lesson:
        return Lesson([Scores.empty() for _ in self._caches], [], [])

    def ranked_parts(self, rounds: Rounds) -> Iterator[tuple[Rounds, Standings | None]]:
        """Each part is to be learned before the next is asked for."""
        policies = [caches.policy for caches in self._caches.values()]
        with_levels = any(isinstance(policy, Batched) and policy.reads_levels for policy in policies)
        # Any other policy may look at the ranking, which must then stand just after its round.
        is_watched = self.ranking is not None and not all(
            isinstance(one, Batched | PerEdgeCache) for one in policies
        )
        parts = self._parts(rounds, with_levels, is_watched)
        may_run_ahead = self.ranking is not None and self.ranking.keeps_slots(rounds) and not is_watched
        return ahead(parts) if may_run_ahead and len(rounds) > _ROUNDS_AT_ONCE else parts

    def _parts(
        self, rounds: Rounds, with_levels: bool, is_watched: bool
    ) -> Iterator[tuple[Rounds, Standings | None]]:
        ranking, done = self.ranking, 0
        while done < len(rounds):
            part = rounds.part(
                done, done + (1 if is_watched or rounds.first + done == self._changed_at else _ROUNDS_AT_ONCE)
            )
            if len(part) > 1:
                listed = max(caches.listed for caches in self._caches.values())
                copied = max(listed, min(part.known, self._settings.max_tracked) * with_levels)
                part = part.part(0, max(1, _FILES_AT_ONCE // (copied + 1)))
                part = part if ranking is None else part.part(0, ranking.reach(part))
            yield part, None if ranking is None else ranking.learn(part, with_levels=with_levels)
            done += len(part)

    def learn_part(
        self,
        rounds: Rounds,
        standings: Standings | None,
        lesson: Lesson,
        on_placement: OnPlacement | None = None,
    ) -> None:
        replans = np.arange(rounds.first, rounds.first + len(rounds)) % self._settings.replan_every == 0
        is_first_since_change, named = rounds.first == self._changed_at, 0

        def name_files(stop: int) -> None:
            nonlocal named
            if named < stop:
                self._name_files(rounds, named, stop, replans)
                named = stop

        def on_change(place: int) -> None:
            assert on_placement is not None
            name_files(place + 1)
            on_placement()

        # Only a recycled number has two ids in turn.
        if is_first_since_change or rounds.table.marks[0, RECYCLED] == rounds.table.marks[-1, RECYCLED]:
            name_files(len(rounds))
        context = Context(
            self.ranking,
            standings,
            replans,
            on_change if on_placement and not is_first_since_change else None,
        )
        for (name, caches), scores in zip(self._caches.items(), lesson.scores, strict=True):
            scores.extend(caches.play(self._as_seen_by(name, rounds), context))
            context = Context(self.ranking, standings, replans, None)
        name_files(len(rounds))
        if is_first_since_change:
            # A reader that knows nothing of revisions may have passed over the change's own placement.
            self._place_from(rounds.first + 1)
            if on_placement is not None and self.placed_since:
                on_placement()
        if standings is not None:
            lesson.sizes.append((standings.sizes, standings.starts))
            lesson.tails.extend((rounds.table.marks[1:, KNOWN] - standings.tracked).tolist())

    def _name_files(self, rounds: Rounds, start: int, stop: int, replans: Flags) -> None:
        """Bring the ids from before one round up to before another."""
        table, marks, held_from = rounds.table, rounds.table.marks, stop
        if self._settings.replan_every > 1 and not self._settings.edges:
            if len(replanned := np.flatnonzero(replans[start:stop])):
                self._placed_ids.clear()
            held_from = start + replanned[-1] + 1 if len(replanned) else start
        if marks[start, ARRIVED] == marks[stop, ARRIVED]:
            return
        before, after = (
            slice(*marks[[one, other], ARRIVED]) for one, other in ((start, held_from), (held_from, stop))
        )
        self._names.rename(table.arrived[before], rounds.arrived_ids[before], marks[held_from, KNOWN])
        for number in table.recycled[marks[held_from, RECYCLED] : marks[stop, RECYCLED]].tolist():
            if number < marks[held_from, KNOWN]:
                self._placed_ids.setdefault(number, self._names.ids[number])
        if held_from < stop:
            self._names.rename(table.arrived[after], rounds.arrived_ids[after], marks[stop, KNOWN])

    def _as_seen_by(self, policy: str, rounds: Rounds) -> Rounds:
        if not (missed := self._missed[policy]):
            return rounds
        seen = replace(rounds, first=rounds.first - missed)
        if seen.first == 1:
            unlisted = range(len(self._settings.catalog), rounds.known)
            seen.introduced = {self._names.ids[number]: number for number in unlisted}
        return seen

    def _place_from(self, number: int) -> None:
        for name, caches in self._caches.items():
            caches.since = number - self._missed[name]

    def carry_over(self, old: "Learner", ids: Ids, rounds: int) -> None:
        """Go on from a learner with other settings, which has played that many rounds."""
        self._names, self.revision, self._changed_at = Names(ids), old.revision + 1, rounds + 1
        if self.ranking is not None:
            self.ranking = old.ranking or self.ranking
            self.ranking.relist(len(ids))
        for name, caches in self._caches.items():
            self._missed[name] = old._missed.get(name, rounds)
            if self._missed[name] < rounds:
                caches.policy.restore(old._caches[name].policy.state())
                caches.carry_over(old._caches[name], self.ranking)
        if rounds and (first := self._settings.policies[0]) != old._settings.policies[0]:
            self._caches[first].take_over(old._caches[old._settings.policies[0]])
        self._place_from(rounds + 1)

    @property
    def placed_since(self) -> int:
        """The first round that the first policy's current placement applies to, or 0 if it has none."""
        first = self._caches[self._settings.policies[0]]
        return first.since + self._missed[first.name] if first.publishes else 0

    def placement(self, policy: str | None = None, *, as_json: bool = False) -> Placement:
        """With `as_json` its lists of files are of use only to orjson."""
        caches, cache = self._caches[policy or self._settings.policies[0]], self._settings.cache
        since = caches.since + self._missed[caches.name]
        record = {"v": RECORD_VERSION, "cell": self._cell, "round": since, "policy": caches.name}
        if self.revision:
            record["revision"] = self.revision
        if edges := self._settings.edges:
            record |= {"v": TIERED_VERSION, "edges": list(edges), "unit": self._settings.unit}
        record["cache"] = int(cache) if cache == int(cache) else float(cache)
        names = self._names.renamed(self._placed_ids) if self._placed_ids else self._names
        return cast(Placement, record | caches.placement(names.as_json if as_json else names.as_list))

    def held(self) -> dict[str, int]:
        """With edges: the files of the first policy's placement that the caches have, and their sizes."""
        return self._caches[self._settings.policies[0]].held(self._names.ids)

    def partitions(self) -> list[list[str]]:
        """The ids in each of TopRank's partitions, best first."""
        if self.ranking is None or not self.ranking.partitions:
            return []
        file_in = self.ranking.file_in
        ranked = self._names.ids[file_in[np.argsort(self.ranking.levels[: len(file_in)], kind="stable")]]
        return [part.tolist() for part in np.split(ranked, np.cumsum(self.ranking.partitions)[:-1])]

    def state(self) -> State:
        state = {
            "ranking": None if self.ranking is None else self.ranking.state(),
            "policies": {name: caches.policy.state() for name, caches in self._caches.items()},
            "caches": {name: caches.state() for name, caches in self._caches.items()},
        }
        if self.revision:
            state["change"] = {
                "revision": self.revision,
                "at": self._changed_at,
                "missed": dict(self._missed),
            }
        if self._placed_ids:
            state["placed_ids"] = {str(number): file for number, file in self._placed_ids.items()}
        return state

    def restore(self, state: State, ids: Ids) -> None:
        self._names = Names(ids)
        self._placed_ids = {int(number): file for number, file in state.get("placed_ids", {}).items()}
        if change := state.get("change"):
            self.revision, self._changed_at, self._missed = change["revision"], change["at"], change["missed"]
        if self.ranking is not None:
            self.ranking.restore(state["ranking"])
        for name, caches in self._caches.items():
            caches.policy.restore(state["policies"][name])
            caches.restore(state["caches"][name])
