"""Sorting and growing arrays inside kernels. numba's own sorts take one key, and seconds to compile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import Ints
from codedcache.compiled.intrinsics import LANES, lowest_bit
from codedcache.compiled.kernels import inner, kernel, leaf

_RUN = 8


@inner
def sorted_by(items: Ints, first: NDArray[Any], second: Ints) -> Ints:
    """A stable merge sort by `first[item]` and then `second[item]`. It may overwrite `items`."""
    count = len(items)
    for place in range(1, count):
        item, spot = items[place], place
        while spot % _RUN and _is_before(item, items[spot - 1], first, second):
            items[spot] = items[spot - 1]
            spot -= 1
        items[spot] = item
    merged, run = np.empty(count if count > _RUN else 0, np.int64), _RUN
    while run < count:
        for start in range(0, count, 2 * run):
            middle, stop = min(start + run, count), min(start + 2 * run, count)
            left, right, spot = start, middle, start
            # Runs that are in order already, as most are when little has changed, are only copied.
            if middle < stop and _is_before(items[middle], items[middle - 1], first, second):
                while left < middle and right < stop:
                    one, other = items[left], items[right]
                    overtakes = _is_before(other, one, first, second)
                    merged[spot] = other if overtakes else one
                    left, right, spot = left + 1 - overtakes, right + overtakes, spot + 1
            for place in range(left, middle):
                merged[spot + place - left] = items[place]
            for place in range(right, stop):
                merged[place] = items[place]
        items, merged, run = merged, items, 2 * run
    return items


@leaf
def _is_before(item: int, other: int, first: NDArray[Any], second: Ints) -> bool:
    tied = (first[item] == first[other]) & (second[item] < second[other])
    return bool((first[item] < first[other]) | tied)


@kernel
def ascending(files: Ints) -> Ints:
    """Distinct numbers in order. numpy's sort would give up the interpreter lock, and wait longer for it."""
    highest = 0
    for file in files:
        highest = max(highest, file)
    words, ordered, size = np.zeros(highest // LANES + 1, np.int64), np.empty_like(files), 0
    for file in files:
        words[file // LANES] |= 1 << file % LANES
    for place in range(len(words)):
        word = words[place]
        while word:
            ordered[size], size, word = place * LANES + lowest_bit(word), size + 1, word & word - 1
    return ordered[:size]


@inner
def counting(stop: int) -> Ints:
    numbers = np.empty(stop, np.int64)
    for number in range(stop):
        numbers[number] = number
    return numbers


@leaf
def copy_to(target: Ints, start: int, values: Ints) -> int:
    """Return where they end. A slice assignment would be slower, also to compile."""
    for place in range(len(values)):
        target[start + place] = values[place]
    return start + len(values)


@inner
def extended(values: Ints, used: int, more: Ints) -> Ints:
    """Put `more` after the first `used` values, in a larger copy if need be."""
    if used + len(more) > len(values):
        larger = np.empty(2 * used + len(more), np.int64)
        copy_to(larger, 0, values[:used])
        values = larger
    copy_to(values, used, more)
    return values
