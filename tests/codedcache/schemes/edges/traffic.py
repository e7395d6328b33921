"""Seeded rounds for edges, as lists of (file, user, size, edge)."""

import numpy as np

from codedcache.requests.batch import Requests


def rough_rounds(settings, count=150, files=120, seed=0):
    """Coding pays in the first half, which is busy and flat. The second half is steep, and its tastes differ.

    Files grow, some are empty or never state a size, and f0 is larger than any cache here.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.integers(4000, 9000, files)
    sizes[0], sizes[5], sizes[7] = 200_000, 0, 3
    for number in range(count):
        weights = np.arange(1, files + 1) ** (-0.3 if number < count // 2 else -1.6)
        if number >= count // 2:
            weights = np.roll(weights, 30)
        sizes[rng.integers(8, files)] += rng.integers(0, 5000)
        yield [
            (
                f"f{file}",
                None if rng.random() < 0.3 else f"é{rng.integers(50)}",
                None if file == 9 or rng.random() < 0.2 else int(sizes[file] // rng.choice([1, 1, 2])),
                rng.choice(settings.edges).item() if rng.random() < 0.3 else None,
            )
            for file in rng.choice(files, settings.users, p=weights / weights.sum())
        ]


def as_requests(requests):
    files, users, sizes, edges = zip(*requests, strict=True)
    return Requests(files, users, sizes=sizes, edges=edges)
