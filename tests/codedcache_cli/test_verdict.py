import json

import numpy as np
import pytest

from codedcache_cli.output.verdict import format_verdict
from tests.helpers import run, zipf_files


def summary(adaptive, whole, lfu, lru, **more):
    savings = {"adaptive": adaptive, "lfu": lfu, "lru": lru}
    policies = {
        name: {"saving": saving, "layered_saving": saving, "whole_files_saving": whole}
        for name, saving in savings.items()
    }
    settings = {"edges": ["0", "1"], "unit": "bytes", "cache": 10**6}
    return {"settings": settings, "policies": policies, "no_cache_rate": 10**6, "rounds": 100, **more}


@pytest.mark.parametrize(
    ("run_summary", "said", "unsaid"),
    [
        (
            summary(0.3, 0.1, 0.1, 0.2, mean_wait_seconds=18.52),
            ["coding pays", "lru, the better", "10.0 points more, or 10 MB", "18.5 seconds"],
            "need no coding",
        ),
        (
            summary(0.3, 0.25, 0.2, 0.1, mean_wait_seconds=9000),
            ["coding pays", "5.0 need no coding", "2.5 hours"],
            "does not",
        ),
        (summary(0.3, 0.3, 0.2, 0.1), ["does not pay", "needs no coding"], "delay"),
        (summary(0.203, 0.2, 0.2, 0.1), ["does not pay", "20.3%", "20.0%"], "lead"),
        (
            summary(0.1, 0.1, 0.1, 0.4),
            ["does not pay", "lru, the better ordinary cache, saves 40.0%"],
            "lead",
        ),
    ],
)
def test_only_what_stripes_save_is_credited_to_coding(run_summary, said, unsaid):
    verdict = " ".join(format_verdict([run_summary]).split())
    assert [words for words in said if words not in verdict] == []
    assert unsaid not in verdict


def write_log(path, files, users):
    lines = (f"{time},u{time % users},{file},5000\n" for time, file in enumerate(files))
    path.write_text("time,user,file,size\n" + "".join(lines))
    return path


def test_simulate_and_size_end_with_what_coding_saves_and_the_wait(tmp_path):
    log = write_log(tmp_path / "log.csv", np.random.default_rng(1).integers(0, 60, 4000), users=997)
    flags = log, "--edges=8", "--users=20"
    policies = json.loads(run("simulate", *flags, "--cache=30kB", "--json").stdout)["policies"]
    assert list(policies) == ["adaptive", "lfu", "lru"]
    for command in (("simulate", "--cache=30kB"), ("size", "--cache=30kB,1MB", "--plot", tmp_path / "a.png")):
        verdict = " ".join(run(*command, *flags).stdout.split("Verdict:")[1].split())
        assert f"coding pays. adaptive saves {policies['adaptive']['saving']:.1%}" in verdict
        assert verdict.endswith("a request waits 9.5 seconds on average for its round to close.")
    assert "With 1 MB, coding does not pay" in verdict


@pytest.mark.parametrize(("users", "first_column"), [(2, "layered saving"), (100, "mean rate")])
def test_the_papers_scheme_leads_with_a_saving_that_users_could_get(tmp_path, users, first_column):
    log, rows = write_log(tmp_path / "log.csv", zipf_files(5000, 300, seed=1), users), tmp_path / "rows"
    printed = run("simulate", log, "--out", rows).stdout
    header = next(line for line in printed.splitlines() if line.startswith("policy"))
    assert header.removeprefix("policy").strip().startswith(first_column)
    assert ("--seats" in printed) == ("does not pay" in printed) == (users == 2)
    assert "\nlfu " in printed
    assert {json.loads(line)["policy"] for line in rows.read_text().splitlines()} == {"opm2"}


@pytest.mark.parametrize("command", [["simulate"], ["size", "--no-plot"]])
def test_the_summary_says_that_seats_made_users_concurrent(tmp_path, command):
    log = write_log(tmp_path / "log.csv", zipf_files(200, 30, seed=1), users=7)
    assert "Users were made concurrent, in 3 seats" in run(*command, log, "--seats=3").stdout
