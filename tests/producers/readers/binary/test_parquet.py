"""Parquet files."""

import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
import zstandard

from codedcache import InputError
from producers import follow_log, read_catalog
from producers.readers.binary import parquet as parquet_module
from tests.helpers import run
from tests.producers.readers.reading import column, files, notes, read, refused, skipped

NOON = datetime(2024, 3, 14, 12, 0, 0, 250_000)
EPOCH = NOON.replace(tzinfo=UTC).timestamp()
PLAYS = {"userId": [1, 2, 1], "Movie ID": [30, 10, 20], "timestamp": [1710000003, 1710000001, 1710000002]}
ROWS = [("2", "10", 1710000001), ("1", "20", 1710000002), ("1", "30", 1710000003)]


def parquet(columns, **options):
    data = io.BytesIO()
    pl.DataFrame(columns).write_parquet(data, **options)
    return data.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstandard.compress])
@pytest.mark.parametrize("name", ["plays.parquet", "plays [1]*"])
def test_the_usual_names_are_found_and_rows_are_sorted(save, name, pack):
    assert read(save(pack(parquet(PLAYS)), name)) == ROWS


def test_folders_zips_and_pipes(save, tmp_path):
    first = save(parquet(pl.DataFrame(PLAYS)[:1]), "part-0.parquet")
    save(parquet(pl.DataFrame(PLAYS)[1:]), "part-1.parquet", beside=first)
    save(parquet(PLAYS), "_metadata", beside=first)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for member in first.parent.iterdir():
            archive.write(member, member.name)
    assert read(first.parent) == read(tmp_path / "all.zip") == ROWS
    with save(parquet(PLAYS)).open("rb") as piped:
        log = json.loads(run("simulate", "-", "--json", "--policy=lfu", stdin=piped).stdout)["log"]
    assert (log["requests"], log["sources"][0]["format"]) == (3, "Parquet")
    assert log["sources"][0]["columns"] == {"file": "Movie ID", "user": "userId", "time": "timestamp"}


@pytest.mark.parametrize(
    ("values", "ids"),
    [
        (pl.Series([2**64 - 1, 7], dtype=pl.UInt64), [str(2**64 - 1), "7"]),
        (pl.Series([7.0, float("nan"), 1.5, 1e17, None]), ["7", "1.5"]),
        (pl.Series([Decimal("70.00"), Decimal("1.50")]), ["70", "1.5"]),
        (pl.Series([" a ", "", "007"]), ["a", "007"]),
        (pl.Series(["b", "a"], dtype=pl.Categorical), ["b", "a"]),
        (pl.Series(["b", "a"], dtype=pl.Enum(["a", "b"])), ["b", "a"]),
        (pl.Series(["é".encode(), b"\xff\x00", None]), ["é", "ff00"]),
    ],
)
def test_typed_ids(save, values, ids):
    assert files(save(parquet({"file": values}))) == ids


@pytest.mark.parametrize(
    ("columns", "options", "seconds"),
    [
        *[({"ts": pl.Series([NOON], dtype=pl.Datetime(unit))}, {}, EPOCH) for unit in ("ms", "us", "ns")],
        ({"ts": [NOON]}, {"timezone": "Europe/Paris"}, EPOCH - 3600),
        ({"ts": pl.Series([NOON]).dt.replace_time_zone("Asia/Tokyo")}, {"timezone": "EST"}, EPOCH - 9 * 3600),
        ({"ts": [NOON]}, {"time_format": "%Y"}, EPOCH),
        ({"datetime": [NOON]}, {}, EPOCH),
        ({"ts": [datetime(1970, 1, 1, 0, 0, 5)]}, {}, 5),
        ({"date": [date(2024, 3, 14)]}, {}, EPOCH - 43200.25),
        ({"date": [date(2000, 1, 1)], "time": [NOON]}, {}, EPOCH),
        ({"date": [date(2024, 3, 14)], "time": [time(12, 0, 0, 250_000)]}, {}, EPOCH),
        ({"date": [date(2024, 3, 14)], "time": [timedelta(seconds=43200.25)]}, {}, EPOCH),
        ({"date": [datetime(2024, 3, 14)], "time": ["12:00:00.25"]}, {}, EPOCH),
        ({"time": [timedelta(seconds=1.5)]}, {}, 1.5),
        ({"time": [int(EPOCH * 1000)]}, {}, EPOCH),
        ({"time": [EPOCH]}, {}, EPOCH),
        ({"time": ["14/Mar/2024:12:00:00 +0000"]}, {}, EPOCH - 0.25),
        ({"ts": [NOON], "date": [NOON]}, {"time_column": "none"}, None),
    ],
)
def test_typed_times(save, columns, options, seconds):
    assert read(save(parquet({"file": ["a"], **columns})), **options) == [(None, "a", seconds)]


def test_structs_are_read_as_nested_keys_and_rows_are_skipped_as_lines(save, monkeypatch):
    monkeypatch.setattr(parquet_module, "BATCH_ROWS", 2)
    hits = [
        ("GET", "/a?x", 200),
        ("POST", "/a", 200),
        ("GET", "/b", 404),
        ("GET", None, 200),
        ("GET", "/c", 206),
    ]
    rows = [
        {
            "user": "-",
            "path": ["a", "list"],
            "request": {"remote_ip": "10.0.0.1", "method": method, "uri": uri, "bytes": 1},
            "response": {"status": status, "bytes": 512.0},
        }
        for method, uri, status in hits
    ]
    path = save(parquet(rows, row_group_size=3))
    assert read(path, strip_query=True) == [("10.0.0.1", "/a", None), ("10.0.0.1", "/c", None)]
    assert column(path, "sizes") == [512, 512]
    assert skipped(path) == {"not a GET": [2], "not answered 200, 206 or 304": [3], "no file id": [4]}
    assert files(path, file_column="request.remote_ip") == ["10.0.0.1"] * 3
    assert "the file cannot be a list of path" in refused(path, file_column="2")


def test_column_flags_and_request_lines(save):
    path = save(parquet({"^who$": ["ann"], "*": ["song"], "n": [5]}))
    assert "give its name or number with --file-column" in refused(path)
    assert read(path, file_column="*", user_column="1", time_column="n") == [("ann", "song", 5)]
    assert files(save(parquet({"request": ["GET /a HTTP/1.1"], "status": [200]}))) == ["/a"]
    assert "'url' was taken as the file" in notes(save(parquet({"path": ["a"], "url": ["b"]})))


def test_joined_files_forwarded_users_and_virtual_hosts(save):
    hits = {
        "host": ["a.test", "b.test"],
        "path": ["/x", "/x"],
        "x_forwarded_for": ["10.0.0.1, 10.9.9.9", "10.0.0.2"],
    }
    path = save(parquet({**hits, "outcome": [200, 404]}))
    assert read(path) == [(None, "/x", None)] * 2
    joined = read(path, file_column="host+path", forwarded_user=True)
    assert joined == [("10.0.0.1", "a.test/x", None), ("10.0.0.2", "b.test/x", None)]
    assert files(path, status_column="outcome") == ["/x"]
    assert read(save(parquet({"host": ["10.0.0.1"], "path": ["/x"]}))) == [("10.0.0.1", "/x", None)]


def test_the_point_of_a_typed_size_parts_no_thousands(save):
    path = save(parquet({"file": ["a", "b", "c"], "size": [1.234, 1234.0, -1.0]}))
    assert column(path, "sizes", edges=2) == [1234]


def test_bad_files_get_one_line(save):
    whole = parquet(PLAYS)
    assert "cut short" in refused(save(whole[:-10]))
    assert "cannot be read" in refused(save(whole[:20] + whole[-30:]))
    assert "holds no requests" in refused(save(parquet(pl.DataFrame(PLAYS).clear())))
    assert files(save("PAR1,file\n1,a\n")) == ["a"]


def test_a_small_file_of_endless_rows_is_refused(save):
    path = save(parquet(pl.select(file=pl.repeat("a" * 1000, 200_000))))
    assert "raise --max-expansion" in refused(path)


def test_a_damaged_byte_never_gives_a_traceback(save):
    whole, random = parquet(PLAYS, compression="uncompressed"), np.random.default_rng(1)
    failures = 0
    for place in random.integers(5, len(whole), 60):
        try:
            read(save(whole[:place] + bytes([whole[place] ^ 0x15]) + whole[place + 1 :]))
        except InputError as error:
            failures += 1
            assert "\n" not in str(error)
    assert failures > 5


def test_it_is_no_catalog_and_cannot_be_followed(save):
    path = save(parquet(PLAYS))
    with pytest.raises(InputError, match=r"a Parquet file.*not with --follow"):
        next(follow_log(path))
    with pytest.raises(InputError, match="nor as a catalog"):
        read_catalog(path)
