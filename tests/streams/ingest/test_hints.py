"""What the native format says of records that are meant for `--format log`."""

import json
from dataclasses import replace

import pytest

from codedcache import Settings
from streams.ingest.log.hint import HINT, LONGEST_TRIED
from streams.settings import RecordFormat
from streams.state.input_partition import InputPartition
from tests.streams.partitions import partition, records, reports, rounds_in
from tests.streams.shipped import SHAPES, START, Hit, vector

HIT = Hit("192.0.2.1", "/a", START)
CURABLE = [
    *(shape(HIT) for shape in SHAPES.values()),
    "\0\0\0\0\7" + HIT.json,
    replace(HIT, method="POST").line,
    '{"file": "a", "time": "14/Nov/2023:22:13:20 +0000"}',
    json.dumps({"file": "a", "time": START * 1000}),
    f"[{HIT.json}]",
]
HOPELESS = [
    "",
    "junk",
    "four words and 200",
    '{"colour": "red"}',
    vector("junk", HIT),
    json.dumps({"file": "a", "time": START + 90_000}),
    HIT.line.ljust(LONGEST_TRIED + 1),
]


def test_a_reason_names_the_flag_just_when_it_would_work_whatever_the_neighbours():
    sent, state = records(*CURABLE, *HOPELESS), partition(log=False, window=60)
    together = reports(state.take(sent))
    assert [HINT in report["reason"] for report in together] == [True] * len(CURABLE) + [False] * len(
        HOPELESS
    )
    assert together == [reports(state.take([record]))[0] for record in sent]
    assert not state.cells
    assert reports(partition(window=60).take(sent[: len(CURABLE)])) == []


@pytest.mark.parametrize("before", [[], ['{"file": "a", "host": "h", "a": 1, "b": 2, "c": 3}']])
def test_an_envelope_is_not_a_request_for_the_logs_own_path(before):
    intake = partition(log=False).take(records(*before, *[vector(HIT.line, HIT)] * 2))
    assert rounds_in(intake) == [["a"]] * len(before)
    assert ["envelope" in report["reason"] for report in reports(intake)] == [True, True]


@pytest.mark.parametrize("more", [{"message": "hello"}, {"log": 5}, {"status": 404, "method": "POST"}])
def test_a_native_request_with_other_fields_counts_as_it_did(more):
    assert rounds_in(partition(log=False).take(records(json.dumps({"file": " a", **more})))) == [[" a"]]


def test_the_reader_is_loaded_only_for_what_might_be_a_log():
    def reader(*_settings):
        raise LookupError

    state = InputPartition(0, 1, Settings(policies="lfu"), 5, 0, RecordFormat(reader=reader))
    assert len(state.take(records('{"file": "a"}', "not json", b"\xff" * 99, None, "[1, 2]")).rejected) == 5
    with pytest.raises(LookupError):
        state.take(records(HIT.line))
