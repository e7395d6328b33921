"""The requests for each file so far."""

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner
from codedcache.rounds.batch import FILES, RECYCLED, Table, of_round


@inner
def add_counts(counts: Ints, table: Table, round_: int) -> None:
    marks = table.marks
    for file in of_round(table.recycled, marks, RECYCLED, round_):
        counts[file] = 0
    for place in range(marks[round_, FILES], marks[round_ + 1, FILES]):
        counts[table.files[place]] += table.counts[place]


@inner
def counts_of(counts: Ints, files: Ints) -> Floats:
    chosen = np.empty(len(files))
    for place in range(len(files)):
        chosen[place] = counts[files[place]]
    return chosen
