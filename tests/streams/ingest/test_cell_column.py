"""`--cell-column`, with the forwards carried between partitions by hand."""

import json
import random
from collections import Counter, defaultdict
from dataclasses import replace

import pytest

from streams.ingest.forwards import ITEMS_HEADER, Stray
from streams.ingest.routing import home_partition
from tests.streams.partitions import (
    Record,
    each_round,
    in_random_batches,
    partition,
    records,
    reports,
    rounds_in,
)
from tests.streams.shipped import START, Hit, hits, skips

SITES = [f"site-{number}" for number in range(7)]


def at(site, url="/a", **more):
    return Hit("192.0.2.1", url, START, site=site, **more).json


def requests_by_cell(intake):
    return [
        (cell.name, *files) for (cell, _), files in zip(each_round(intake), rounds_in(intake), strict=True)
    ]


def forward(stray, partitions):
    home = home_partition(stray.cell, partitions)
    return Record(stray.record.value, stray.cell.encode(), partition=home, headers=stray.headers(partitions))


def test_the_field_wins_and_the_key_stands_in_for_it():
    sent = [(at("n"), b"k"), (at("n", "/b"), b"\xff"), (at(None), b"k"), (at("-"), None), (at(7), None)]
    intake = partition(cell_column="site").take([Record(value.encode(), key) for value, key in sent])
    assert requests_by_cell(intake) == [("n", "/a"), ("n", "/b"), ("k", "/a"), ("default", "/a"), ("7", "/a")]


def test_a_bad_name_rejects_only_its_own_request():
    sent = [*records(f"[{at('a' * 201)}, {at('n')}]"), Record(at(None).encode(), b"\xff", 1)]
    intake = partition(cell_column="site").take(sent)
    assert requests_by_cell(intake) == [("n", "/a")]
    assert [(r["code"], r["cell"], r["offset"], r["index"]) for r in reports(intake)] == [
        ("cell", None, 0, 0),
        ("cell", None, 1, None),
    ]
    assert "--cell-column" in reports(intake)[0]["reason"]


def test_a_number_names_the_same_cell_in_a_line_and_in_a_native_array():
    sent = records(at(7.0), json.dumps([{"file": "x", "site": site} for site in (7, 7.0, True)]))
    cells = [cell for cell, _ in requests_by_cell(partition(cell_column="site").take(sent))]
    assert cells == ["7", "7", "7", "default"]


def test_a_flush_and_a_native_array_name_their_cell_by_field_or_key():
    array = json.dumps([{"file": "x", "site": "n"}, {"file": "y", "site": "s"}])
    sent = [*records(array, '{"flush": true, "site": "s"}'), Record(b'{"flush": true}', b"n", 2)]
    state = partition(cell_column="site", users=9)
    assert [requests_by_cell(state.take([one])) for one in sent] == [[], [("s", "y")], [("n", "x")]]


@pytest.mark.parametrize("seed", range(4))
def test_records_of_many_cells_count_once_though_forwards_are_repeated(seed):
    draw = random.Random(seed)
    sent = [replace(hit, site=draw.choice([*SITES, None])) for hit in hits(200, seed)]
    values, junk = [], 0
    for batch in in_random_batches([hit.json for hit in sent], draw):
        bad = ["17"] * (draw.random() < 0.5)
        junk += len(bad)
        values.append(draw.choice(["\n".join(batch + bad), f"[{', '.join(bad + batch)}]"]))
    states = [partition(cell_column="site", number=number, of=3) for number in range(3)]
    first = states[0].take(records(*values))
    forwards = [forward(stray, 3) for stray in first.strays]
    intakes = [first] + [
        state.take([one for one in forwards if one.partition == state.number] * 2) for state in states
    ]

    counted = defaultdict(list)
    for cell, file in (pair for intake in intakes for pair in requests_by_cell(intake)):
        counted[cell].append(file)
    assert counted == {
        site or "default": [hit.url for hit in sent if hit.site == site and not hit.skip]
        for site in (*SITES, None)
    }
    assert sum((state.skipped for state in states), Counter()) == skips(sent)
    assert sum(len(reports(intake)) for intake in intakes) == junk
    assert all(home_partition(cell, 3) == state.number for state in states for cell in state.cells)


def test_a_forward_keeps_its_cell_under_another_cell_column_and_is_rejected_if_it_cannot():
    away = [site for site in SITES if home_partition(site, 2) == 1]
    sent = records(at(away[0]), f"{at(away[0], '/b')}\n{at(away[1], '/c')}")
    forwards = [forward(stray, 2) for stray in partition(cell_column="site", of=2).take(sent).strays]
    other = partition(cell_column="status", number=1, of=2).take(forwards)
    assert requests_by_cell(other) == [(away[0], "/a"), (away[0], "/b"), (away[1], "/c")]
    without = partition(number=1, of=2).take(forwards)
    assert requests_by_cell(without) == [(away[0], "/a")]
    assert [(report["code"], report["offset"]) for report in reports(without)] == [("cell", 1)]


@pytest.mark.parametrize("header", [b"", b"5", b"[1]", b'{"n": 5}', b'{"n": [[]]}', b'{"": [0]}'])
def test_a_forward_with_a_damaged_list_is_rejected(header):
    home = home_partition("n", 2)
    stray = Stray("n", Record(f"[{at('n')}]".encode(), partition=1 - home), header)
    intake = partition(cell_column="site", number=home, of=2).take([forward(stray, 2)])
    assert ITEMS_HEADER in reports(intake)[0]["reason"]
    assert ([report["code"] for report in reports(intake)], intake.rounds) == (["cell"], [])


def test_a_forward_never_outgrows_what_kafka_takes():
    value = json.dumps([{"file": "a", "site": f"{number:0200}"} for number in range(4300)])
    state = partition(cell_column="site", of=2, max_cells=1)
    intake = state.take(records(value))
    assert (intake.strays, len(each_round(intake)) + len(reports(intake))) == ([], 4300)
    assert {report["code"] for report in reports(intake)} == {"cell", "limit"}
