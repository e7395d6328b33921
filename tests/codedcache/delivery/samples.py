"""Seeded libraries, and one round from end to end."""

import hashlib

from codedcache.delivery import decode, encode, fill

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


def deliver(placement, library, demands, chunks=4096):
    """Assert that every user gets the exact bytes, and return what was sent."""
    sent = encode(placement, library, demands, chunks=chunks)
    for user, wanted in demands.items():
        cache = fill(placement, library, user, chunks=chunks).cache
        for file in wanted if isinstance(wanted, list) else [wanted]:
            assert decode(sent.broadcast, cache, file) == library[file]
    return sent
