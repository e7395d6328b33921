import subprocess
from pathlib import Path

import pytest

from codedcache import InputError
from codedcache.delivery import decode, encode, fill
from tests.codedcache.delivery.samples import content, placement_of, tiered
from tests.helpers import NO_UNIX, patched_command, refusal

FILES = ["here", "gone", "../refused"]
LIBRARY = {file: content(file, 9000) for file in FILES}
FILL = ("delivery", "fill", "--placement=p.json", "--user=0", "--out=cache")


@pytest.mark.parametrize("placement", [placement_of(FILES, 1), tiered(3, {1: FILES})], ids=["paper", "edges"])
def test_fill_names_what_is_missing_and_fills_the_rest_on_request(lay_out, placement):
    lay_out({"here": LIBRARY["here"]}, placement, {})
    complaint = refusal(*FILL, "--library=library")
    assert all(words in complaint for words in ("'gone'", "'../refused'", "--skip-missing"))
    assert "--library" in refusal(*FILL, "--library=library/a", "--skip-missing")
    assert not Path("cache").exists()

    # As on Windows, which opens the library in another way.
    command = [*patched_command(NO_UNIX), *FILL, "--library=library", "--skip-missing"]
    assert "no file 'gone'" in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    cache = Path("cache").read_bytes()
    assert cache == fill(placement, LIBRARY, "0", without=FILES[1:]).cache
    assert decode(encode(placement, LIBRARY, {"0": "here", "1": "here"}).broadcast, cache) == LIBRARY["here"]
    with pytest.raises(InputError, match="'gone', which the cache lacks"):
        decode(encode(placement, LIBRARY, {"0": "gone"}).broadcast, cache)
    assert fill(placement, LIBRARY, "0", previous=cache).cache == fill(placement, LIBRARY, "0").cache
