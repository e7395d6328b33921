import csv
import io
import subprocess

import pytest

from producers import open_log, read_catalog
from producers.workloads import Workload, zipf_catalog
from tests.helpers import COMMAND, refusal, run


def test_the_log_and_catalog_read_back_as_the_workload(tmp_path):
    log, table = tmp_path / "log.csv", tmp_path / "catalog.csv"
    options = "--files 30 --zipf 1.2 --users 5 --rounds 40 --seed 4 --attack-every 10 --drift-every 20"
    options += " --flood-every 15 --flood-files 3 --flood-requests 2 --request-rate 4"
    run("generate", *options.split(), "--out", log, "--catalog-out", table)
    workload = Workload(
        catalog=zipf_catalog(30, 1.2),
        users=5,
        rounds=40,
        seed=4,
        attack_every=10,
        drift_every=20,
        flood_every=15,
        flood_files=3,
        flood_requests=2,
        request_rate=4,
    )
    assert read_catalog(table) == workload.catalog
    with open_log(log) as read:
        (written,) = read.batches()
    for column in ("users", "files", "times", "rounds"):
        drawn = [value for batch in workload.batches() for value in getattr(batch, column)]
        assert list(getattr(written, column)) == drawn
    assert written.times[-1] - written.times[0] == (workload.total - 1) / 4


def test_a_catalogs_ids_stay_as_written(tmp_path):
    ids = ["007", "1e3", 'say "a,b"', "naïve", "null"]
    with (tmp_path / "catalog.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([("file", "weight"), *((file, 1) for file in ids)])
    printed = run(
        "generate", "--catalog", tmp_path / "catalog.csv", "--rounds", 1, "--attack-every", 1
    ).stdout
    assert [row["file"] for row in csv.DictReader(io.StringIO(printed))] == ids


def test_a_reader_that_stops_early_ends_it_quietly():
    command = [COMMAND, "generate", "--rounds", "1000000000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"user,file,round\n"
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--out kept.csv --zipf -1", "exponent"),
        ("--catalog kept.csv --out ./kept.csv", "overwritten"),
        ("--out kept.csv --catalog-out kept.csv", "different files"),
        ("--out kept.csv --catalog-out missing/catalog.csv", "cannot write"),
    ],
)
def test_a_refusal_names_the_cause_and_loses_nothing(tmp_path, options, cause):
    kept = tmp_path / "kept.csv"
    kept.write_text("file,weight\na,1\n")
    assert cause in refusal("generate", *options.split(), cwd=tmp_path)
    assert kept.read_text() == "file,weight\na,1\n"
    assert list(tmp_path.iterdir()) == [kept]
