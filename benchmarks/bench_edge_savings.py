"""What the policies save under `--edges`. These figures do not depend on the machine."""

from collections.abc import Iterator
from itertools import product
from statistics import fmean
from typing import Any

from benchmarks.support.edge_logs import played, requests_of
from benchmarks.support.harness import Bench, Figure
from codedcache import Settings
from codedcache.requests.batch import Requests

TOLERANCE = 0.5
"""Points of saving that `adaptive` may fall short of a target, or of an ordinary cache."""
PAPER_RATE = 72.0

TARGETS = [
    ("the paper's workload", 100, "10", 100, 26.2),
    ("MovieLens in 100 seats", 100, "10", 100, 14.9),
    ("MovieLens", 16, "100", 100, 14.8),
    ("CRAN", 16, "100MB", 100, 21.7),
    ("CRAN", 16, "100MB", 1000, 13.2),
    ("Apache", 16, "25MB", 100, 14.4),
    ("Apache in line order", 16, "25MB", 100, 14.4),
    ("NASA", 16, "2MB", 100, 23.7),
]
"""The log, edges, cache and round, and what a simpler planner saved there."""

_CACHES = {
    "CRAN": ("10MB", "100MB", "500MB"),
    "NASA": ("300kB", "2MB", "10MB"),
    "Apache": ("2MB", "25MB", "150MB"),
    "MovieLens": ("10", "100", "1000"),
    "steep": ("5MB", "50MB", "500MB"),
    "flooded": ("5MB", "50MB", "500MB"),
}
TUNED_ON = [
    ("CRAN", 150_000, 190_000),
    ("CRAN", 190_000, None),
    ("MovieLens", 0, 20_000),
    ("NASA", 0, None),
    ("Apache", 0, None),
    ("flooded", 0, None),
]
"""The planner's constants were chosen with these stretches of requests in view, and with TARGETS."""
HELD_OUT = [
    ("CRAN", 30_000, 60_000),
    ("CRAN", 100_000, 150_000),
    ("MovieLens", 45_000, 70_000),
    ("steep", 0, None),
]
EDGES, ROUNDS = (2, 6, 24, 100), (20, 200, 2000)


def run(bench: Bench) -> Iterator[Figure]:
    for name, edges, cache, size, target in TARGETS:
        costs = _costs(requests_of(bench.data, name), edges, cache, size, "adaptive,toprank,lfu,lru")
        detail = ", ".join(f"{policy} {one['saving']:.1%}" for policy, one in costs.items())
        detail += f", adaptive with whole files {costs['adaptive']['whole_files_saving']:.1%}"
        least = max(target, 100 * costs["lfu"]["saving"], 100 * costs["lru"]["saving"]) - TOLERANCE
        where = f"{name}, {edges} edges, cache {cache}, rounds of {size}"
        yield Figure(where, 100 * costs["adaptive"]["saving"], "%", detail, at_least=round(least, 2))
        for policy in ("adaptive", "toprank") if name == "the paper's workload" else ():
            yield Figure(f"{name}, {policy}", costs[policy]["mean_rate"], "files a round", at_most=PAPER_RATE)
    for title, stretches in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        leads: dict[str, dict[str, float]] = {"lfu": {}, "lru": {}}
        for name, start, stop in stretches:
            requests = requests_of(bench.data, name)[start:stop]
            for edges, cache, size in product(EDGES, _CACHES[name], ROUNDS):
                costs = _costs(requests, edges, cache, size)
                for rival, found in leads.items():
                    lead = 100 * (costs["adaptive"]["saving"] - costs[rival]["saving"])
                    found[f"{name} from {start:,}, {edges} edges, cache {cache}, rounds of {size}"] = lead
        for rival, found in leads.items():
            behind = [f"{where}: {lead:.2f}" for where, lead in found.items() if lead < -TOLERANCE]
            detail = "; ".join([f"mean {fmean(found.values()):.2f} over {len(found)} settings", *behind])
            name = f"grid, {title}: adaptive's least lead over {rival}"
            yield Figure(name, min(found.values()), "points", detail, at_least=-TOLERANCE)


def _costs(requests: Requests, edges: Any, cache: Any, size: int, policies: str = "adaptive,lfu,lru") -> Any:
    return played(Settings(edges=edges, cache=cache, users=size, policies=policies), requests).summary()[
        "policies"
    ]
