"""The one place where rows become sums, means and savings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, repeat
from typing import Any

from codedcache.records import Row, no_cache_rate

_NOTICEABLE = 0.005


def repeats_matter(savings: Iterable[tuple[float, float]]) -> bool:
    """From each policy's saving and layered saving: whether one cache per user takes half a point off any."""
    return any(saving - layered > _NOTICEABLE for saving, layered in savings)


@dataclass
class Totals:
    """The sums of one policy's rows."""

    rounds: int = 0
    no_cache_rate: float = 0
    oracle_rate: float = 0
    oracle_popular: float = 0
    rate: float = 0
    layered_rate: float = 0
    popular: float = 0
    refill: float = 0
    whole_files_rate: float = 0

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Totals":
        """From numpy columns with a value for each round. A sum that has no column is 0."""
        sums = {name: float(column.sum()) for name, column in columns.items() if hasattr(cls, name)}
        return cls(len(columns["no_cache_rate"]), **sums)

    def add(self, row: Row) -> None:
        self.rounds += 1
        self.no_cache_rate += no_cache_rate(row)
        self.oracle_rate += row["oracle_rate"]
        self.oracle_popular += row["oracle_popular"]
        self.rate += row["rate"]
        self.layered_rate += row["layered_rate"]
        self.popular += row["popular"]
        self.refill += row["refill"]
        self.whole_files_rate += row.get("whole_files_rate", 0)

    def running(self, columns: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
        """Each sum now, and after each round of a policy's columns. No sum depends on the batching."""
        rounds = len(columns["rate"])
        return {
            name: list(accumulate(columns.get(name) or repeat(int(name == "rounds"), rounds), initial=total))
            for name, total in vars(self).items()
        }

    def add_columns(self, columns: Mapping[str, Sequence[Any]]) -> None:
        vars(self).update({name: sums[-1] for name, sums in self.running(columns).items()})

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(**{name: total + getattr(other, name) for name, total in vars(self).items()})

    def __sub__(self, other: "Totals") -> "Totals":
        return Totals(**{name: total - getattr(other, name) for name, total in vars(self).items()})

    def means(self) -> dict[str, float]:
        return {name: total / (self.rounds or 1) for name, total in vars(self).items()} | {
            "rounds": self.rounds
        }

    def saving(self, sent: float) -> float:
        """The share of the traffic with no cache that is saved by sending only `sent`."""
        return 1 - sent / self.no_cache_rate if self.no_cache_rate else 0.0

    def savings(self) -> tuple[float, float]:
        """The policy's saving, and its layered saving: the one with one cache per user."""
        return self.saving(self.rate), self.saving(self.layered_rate)

    def line(self, name: str, regret: float) -> dict[str, Any]:
        """The policy's line in the table of the live page and the report."""
        saving, layered = self.savings()
        return {"name": name, "saving": saving, "layered_saving": layered, "regret": regret, **self.means()}

    def reference_lines(self) -> list[dict[str, Any]]:
        means = self.means()
        oracle = {"rate": means["oracle_rate"], "popular": means["oracle_popular"]}
        return [
            {"name": "oracle", "saving": self.saving(self.oracle_rate), **oracle},
            {"name": "no cache", "rate": means["no_cache_rate"]},
        ]
