"""The soak run's verifier passes true outputs, and names each kind of false one."""

import json
from types import SimpleNamespace

from codedcache import Settings
from tests.helpers import zipf_files
from tests.soak.expected import Expected
from tests.soak.verifier import Record, Verdict, simulate_all
from tests.streams.deployments import by_engines

REVISIONS = [{"users": 10, "cache": cache, "policies": "lfu,uniform"} for cache in (2, 3)]


def record(value, offset=0, headers=None):
    value = value if isinstance(value, bytes) else json.dumps(value).encode()
    return Record(0, offset, b"north", value, headers or {})


def changed(records, place, **fields):
    return [*records[:place], record(json.loads(records[place].value) | fields), *records[place + 1 :]]


def test_the_verifier_catches_each_kind_of_false_output(tmp_path):
    asked = [{"user": f"u{place % 7}", "file": file} for place, file in enumerate(zipf_files(120, 30, 1))]
    order = record({"revision": 1}, 2, {"codedcache-control": b"1"})
    requests = [record(asked[:65]), record(b"junk", 1), order, record(asked[65:], 3)]
    stamped = [SimpleNamespace(**one._asdict(), timestamp=0) for one in requests]
    rows, placements, _ = by_engines(stamped, *(Settings(**one) for one in REVISIONS))
    rows, placements = list(map(record, rows["north"])), list(map(record, placements["north"]))
    rejection = record({"cell": "north", "partition": 0, "offset": 1, "index": None})
    true = {"metrics": rows[:9] + rows[4:], "placements": placements * 2, "rejected": [rejection] * 2}
    expected = Expected(requests, 1, REVISIONS)
    simulated = simulate_all(expected, tmp_path)

    verdict = Verdict(expected, simulated, true)
    assert verdict.problems == []
    assert (verdict.counts["rows compared"], verdict.counts["rows also compared with simulate"]) == (24, 12)

    for role, records, words in [
        ("metrics", rows[:15] + rows[16:], "in place of (('north', 8, 'uniform')"),
        ("metrics", rows[:-1], "has the row None"),
        ("metrics", changed(rows, 20, hits=99), "has the row (('north', 11, 'lfu')"),
        ("metrics", changed(rows, 2, hits=99), "but simulate gives"),
        ("metrics", [*rows, record(rows[3].value + b" ")], "a repeat of the row ('north', 2, 'uniform')"),
        ("placements", changed(placements, 1, files=["f29"]), "has the placement"),
        ("rejected", [], "the rejection of (0, 1, None) is missing"),
        ("rejected", [rejection, *changed([rejection], 0, offset=3)], "is not due"),
    ]:
        assert words in "\n".join(Verdict(expected, simulated, true | {role: records}).problems)
