import orjson

from streams.output.placement_parts import Assembler, split
from streams.topics import LARGEST_WRITE


def test_tiers_too_big_for_one_record_are_joined_in_any_order():
    files = [f"{number}-{'é' * 900}" for number in range(900)]
    placement = {
        "v": 2,
        "cell": "north",
        "round": 7,
        "policy": "adaptive",
        "edges": [f"{number}-{'界' * 190}" for number in range(256)],
        "unit": "bytes",
        "cache": 10**9,
        "tiers": [{"copies": 256, "files": files[:300]}, {"copies": 1, "files": files[300:]}],
    }
    records, assembler = split(placement), Assembler()

    assert len({key for key, _ in records}) == len(records) > 4
    assert all(len(value) <= LARGEST_WRITE and "files" not in orjson.loads(value) for _, value in records)
    joined = [assembler.add(orjson.loads(value)) for _, value in reversed(records)]
    assert joined == [None] * (len(records) - 1) + [placement]
