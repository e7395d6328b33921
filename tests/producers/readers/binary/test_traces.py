"""libCacheSim's oracleGeneral traces."""

import gzip
import json
import struct
import zipfile

import numpy as np
import pytest
import zstandard

from codedcache import InputError
from producers import follow_log
from producers.readers.input import unpacking
from tests.helpers import run, zipf_files
from tests.producers.readers.reading import column, files, notes, read, refused

REQUESTS = [(0, 2**64 - 1, 100), (1, 7, 0), (45365, 2**64 - 1, 100), (45366, 2**63, 2**32 - 1)]
ROWS = [(None, str(file), float(time)) for time, file, _ in REQUESTS]


def trace(requests, first=1, never=-1):
    records, upcoming = [], {}
    for number, (time, file, size) in reversed(list(enumerate(requests, first))):
        records.append(struct.pack("<IQIq", time, file, size, upcoming.get(file, never)))
        upcoming[file] = number
    return b"".join(reversed(records))


def drawn(count):
    return [(place // 9, int(file[1:]), 500) for place, file in enumerate(zipf_files(count, 50, seed=1))]


@pytest.mark.parametrize("name", ["w1.oracleGeneral", "w1.oracleGeneral.bin.zst", "unnamed.dat"])
@pytest.mark.parametrize("pack", [bytes, zstandard.compress, gzip.compress])
def test_ids_are_unsigned_and_times_are_seconds(save, name, pack):
    path = save(pack(trace(REQUESTS)), name)
    assert read(path) == ROWS
    assert column(path, "sizes") == [100, 0, 100, 2**32 - 1]


@pytest.mark.parametrize("numbering", [{"first": 0}, {"first": 10**9}, {"never": 2**63 - 1}])
def test_a_trace_is_known_by_its_content_however_it_is_numbered(save, monkeypatch, numbering):
    # Chunks of this size end inside records.
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 1000)
    requests = drawn(300)
    assert files(save(trace(requests, **numbering), "data")) == [str(file) for _, file, _ in requests]


def test_a_trace_with_no_repeats_is_known_too(save):
    assert files(save(trace([(1, 5, 10), (2, 6, 10)]), "data")) == ["5", "6"]


def test_a_trace_with_no_next_accesses_needs_its_name(save):
    data = b"".join(struct.pack("<IQIq", *request, -1) for request in drawn(50))
    assert "a name that ends in .oracleGeneral" in refused(save(data, "data"))
    assert len(read(save(data, "data.oracleGeneral"))) == 50


@pytest.mark.parametrize(
    "data",
    [
        np.random.default_rng(1).bytes(2400),
        np.arange(1, 301, dtype="<i8").tobytes(),
        np.arange(1, 601, dtype="<i4").tobytes(),
        np.ones(300, dtype="<i8").tobytes(),
        b"\xff" * 24 + b"\x01" * 2400,
    ],
    ids=["noise", "longs", "ints", "ones", "fill"],
)
def test_other_binary_files_are_not_taken_for_traces(save, data):
    assert "is a binary file" in refused(save(data, "data.bin"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"<html><body>404 Not Found</body></html>", "no oracleGeneral trace: record 1 "),
        (trace(REQUESTS) + bytes(48), "no oracleGeneral trace: record 5 "),
        (trace(REQUESTS)[:23], "shorter than one record"),
        (zstandard.compress(trace(drawn(300)))[:-9], "cut short"),
    ],
    ids=["page", "hole", "short", "cut"],
)
def test_a_file_that_only_has_the_name_is_refused(save, data, words):
    assert words in refused(save(data, "w1.oracleGeneral.zst"))


def test_a_table_made_from_a_trace_may_keep_its_name(save):
    assert files(save("time,obj_id\n1,a\n", "w1.oracleGeneral.csv")) == ["a"]


def test_a_cut_off_last_record_is_left_out_with_a_note(save):
    path = save(trace(REQUESTS)[:-5], "w1.oracleGeneral")
    assert read(path) == ROWS[:3]
    assert "record 4: the trace is cut off after 19 of this record's 24 bytes" in notes(path)
    assert "record 4" in refused(path, strict=True)


def test_flags(save):
    path = save(trace(REQUESTS), "w1.oracleGeneral")
    assert column(path, "times", time_format="ms") == [0, 0.001, 45.365, 45.366]
    assert column(path, "times", time_column="none") == [None] * 4
    assert column(path, "sizes", size_column="none") == [None] * 4
    assert "leave out --user-column" in refused(path, user_column="2")


def test_traces_and_text_are_sorted_into_one_log(save, tmp_path):
    path = save(zstandard.compress(trace(REQUESTS)), "w1.oracleGeneral.zst")
    save("file,time\nlate,1970-01-01T00:00:02Z\n", beside=path)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for member in path.parent.iterdir():
            archive.write(member, member.name)
    assert read(path.parent) == read(tmp_path / "all.zip") == [*ROWS[:2], (None, "late", 2.0), *ROWS[2:]]


@pytest.mark.parametrize(("name", "pack"), [("data", bytes), ("w1.oracleGeneral.zst", zstandard.compress)])
def test_a_trace_cannot_be_followed(save, name, pack):
    with pytest.raises(InputError, match=r"an oracleGeneral trace.*not with --follow"):
        next(follow_log(save(pack(trace(REQUESTS)), name)))


def test_simulate_reads_a_piped_trace_as_it_reads_the_same_table(save):
    requests = drawn(300)
    table = save("time,file,size\n" + "".join(f"{time},{file},{size}\n" for time, file, size in requests))
    flags = ("--edges=4", "--cache=2kB", "--users=20", "--policy=lru", "--json", "--out=-")
    with save(zstandard.compress(trace(requests))).open("rb") as piped:
        rows = run("simulate", "-", *flags, stdin=piped).stdout
    assert rows == run("simulate", table, *flags).stdout
    assert sum(json.loads(row)["no_cache_rate"] for row in rows.splitlines()) > 0
