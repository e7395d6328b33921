"""Seeded libraries, and one round from end to end."""

import hashlib
import random

import pytest

from codedcache.delivery import decode, encode, fill
from codedcache.errors import InputError
from codedcache.requests.batch import Requests
from tests.helpers import zipf_files

MIB = 1 << 20


def content(file, size):
    """Bytes that are the same in every release of every library."""
    return hashlib.shake_128(file.encode()).digest(size)


def library_of(count, size):
    return {f"f{number}": content(f"f{number}", size) for number in range(count)}


def placement_of(files, cache, **more):
    return {
        "v": 1,
        "cell": "default",
        "round": 3,
        "policy": "opm2",
        "cache": cache,
        "files": [*files],
        **more,
    }


def tiered(edges, tiers, cache=10**12, unit="bytes", **more):
    """A placement for edges. `tiers` maps copies to files."""
    return {
        "v": 2,
        "round": 3,
        "edges": [str(edge) for edge in range(edges)],
        "unit": unit,
        "cache": cache,
        "tiers": [{"copies": copies, "files": [*files]} for copies, files in tiers.items()],
        **more,
    }


def sized_requests(count, files, seed, largest=3000, growth=0.01):
    """Files of like size, whose popularity moves half way through. Now and then one grows."""
    chance = random.Random(seed)
    wanted = zipf_files(count, files, seed, exponent=0.7)
    wanted[count // 2 :] = [f"f{(int(file[1:]) + 3) % files}" for file in wanted[count // 2 :]]
    sizes = {f"f{number}": chance.randint(largest // 2, largest) for number in range(files)}
    stated = []
    for file in wanted:
        sizes[file] += chance.randint(1, 40) * (chance.random() < growth)
        stated.append(sizes[file])
    return Requests(wanted, sizes=stated)


def deliver(placement, library, demands, chunks=4096):
    """Assert that every user gets the exact bytes, and return what was sent."""
    sent = encode(placement, library, demands, chunks=chunks)
    for user, wanted in demands.items():
        cache = fill(placement, library, user, chunks=chunks).cache
        for file in wanted if isinstance(wanted, list) else [wanted]:
            assert decode(sent.broadcast, cache, file) == library[file]
    return sent


def assert_cuts_and_flips_are_refused(sealed, kind):
    whole = sealed[kind]
    for place in range(len(whole)):
        with pytest.raises(InputError, match=f"the {kind} is cut short"):
            decode(**{**sealed, kind: whole[:place]})
        with pytest.raises(InputError, match=r"corrupt|cut short"):
            decode(**{**sealed, kind: whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]})
