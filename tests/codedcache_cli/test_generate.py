import csv
import io
import subprocess

import numpy as np
import pytest

from producers import open_log, read_catalog
from producers.workloads import Workload, sized_catalog, zipf_catalog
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
        ("--out kept.csv --size 1Mb", "--size must be"),
        ("--out kept.csv --size-spread 1", "needs a --size"),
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


def test_sizes_and_edges_are_added_to_the_same_requests(tmp_path):
    log, table = tmp_path / "log.csv", tmp_path / "catalog.csv"
    options = ("--files=3000", "--users=5", "--rounds=20", "--seed=4")
    added = ("--size=1MB", "--size-spread=0.5", "--edges=3", "--out", log, "--catalog-out", table)
    run("generate", *options, *added)
    plain = run("generate", *options).stdout.splitlines()
    assert [line.rsplit(",", 2)[0] for line in log.read_text().splitlines()] == plain

    catalog = read_catalog(table)
    assert catalog == sized_catalog(zipf_catalog(3000, 0.8), 10**6, 0.5, seed=4)
    logarithms = np.log(np.array(catalog.sizes) / 10**6)
    assert (logarithms.mean(), logarithms.std()) == pytest.approx((0, 0.5), abs=0.03)
    with open_log(log) as read:
        (written,) = read.batches()
    assert [written] == list(Workload(catalog=catalog, users=5, rounds=20, seed=4, edges=3).batches())
    assert written.edges == list("01201") * 20
    assert written.sizes == [catalog.sizes[catalog.files.index(file)] for file in written.files]


@pytest.mark.parametrize(
    ("options", "lines"),
    [
        ((), ["user,file,round", "u1,a,1", "u2,b,1"]),
        (("--edges=ams,fra",), ["user,file,round,size,edge", "u1,a,1,5,ams", "u2,b,1,,fra"]),
        (("--size=2kB",), ["user,file,round,size", "u1,a,1,5", "u2,b,1,2000"]),
    ],
)
def test_a_catalogs_sizes_go_with_edges_or_a_size(tmp_path, options, lines):
    (table := tmp_path / "catalog.csv").write_text("file,weight,size\na,1,5\nb,1,\n")
    printed = run("generate", "--catalog", table, "--rounds=1", "--attack-every=1", *options).stdout
    assert printed.splitlines() == lines
