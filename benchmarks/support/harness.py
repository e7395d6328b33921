"""What every benchmark shares. Each `bench_*` module defines `run(bench) -> Iterator[Figure]`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

COMMAND = str(Path(sys.executable).with_name("codedcache"))
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Bench:
    data: Path
    """The folder of real logs."""
    scratch: Path
    """A temporary folder, shared by the benchmarks of one run."""

    @property
    def movielens_counts(self) -> Path:
        return self.data / "ml-1m-counts.csv"


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    detail: str = ""
    """The measurements behind a ratio."""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def holds(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_megabytes: float
    output: str


def in_turns(jobs: Mapping[str, Callable[[], _Result]], repeats: int) -> dict[str, list[_Result]]:
    """Interleaved, so that a slow spell of the machine falls on all of them alike."""
    results: dict[str, list[_Result]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            results[name].append(job())
    return results


def run_command(*args: object) -> Finished:
    """Run `codedcache` to its end, and measure the whole process."""
    return _run(COMMAND, *args)


def run_peer(module: str, *args: object) -> Finished:
    """The same for a script in benchmarks/peers."""
    return _run(sys.executable, "-P", "-Wignore", Path(__file__).parents[1] / "peers" / f"{module}.py", *args)


def _run(*command: object) -> Finished:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryDirectory() as leftovers:
        start = time.perf_counter()
        # A child's peak memory starts at its parent's size, so a small process stands in between.
        measured = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
        subprocess.run(measured, stdout=output, check=True, cwd=leftovers)
        elapsed = time.perf_counter() - start
        output.seek(0)
        printed, _, peak = output.read().rstrip("\n").rpartition("\n")
    return Finished(elapsed, int(peak) * (1 if os.uname().sysname == "Darwin" else 1024) / 1e6, printed)


_MEASURE = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""
