"""Never write the files in ../v2/ again: every release must open them."""

import json
from pathlib import Path

import pytest

from codedcache.delivery import decode, encode, fill
from tests.codedcache.delivery.samples import content

STORED = Path(__file__).parents[1] / "v2"
ROUND = json.loads((STORED / "round.json").read_bytes())
LIBRARY = {file: content(file, size) for file, size in ROUND["sizes"].items()}


@pytest.mark.parametrize("edge", ROUND["demands"])
def test_stored_caches_decode_the_stored_broadcast_and_a_new_one_with_no_refill(edge):
    cache = (STORED / f"{edge}.cache").read_bytes()
    new = encode(ROUND["placement"], LIBRARY, ROUND["demands"]).broadcast
    for broadcast in ((STORED / "round.broadcast").read_bytes(), new):
        for file in ROUND["demands"][edge]:
            assert decode(broadcast, cache, file) == LIBRARY[file]
    assert fill(ROUND["placement"], LIBRARY, edge, previous=cache).fetched == 0
