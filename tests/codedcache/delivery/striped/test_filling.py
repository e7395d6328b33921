from itertools import combinations, product

import pytest

from codedcache.delivery import fill
from codedcache.delivery.formats.container import Sealed
from codedcache.delivery.striped.cache import EdgeCache
from codedcache.errors import InputError
from tests.codedcache.delivery.samples import content, library_of, placement_of, tiered

LIBRARY = library_of(3, 601)


def bytes_kept(edges, copies, edge):
    sets = list(combinations(range(edges), copies))
    return {place for place in range(601) if edge in sets[place % len(sets)]}


@pytest.mark.usefixtures("small_pieces")
def test_a_refill_fetches_just_the_bytes_that_the_old_cache_lacks():
    cuts = [(4, 1), (4, 2), (4, 3), (4, 4), (5, 2)]
    for (old_edges, old), (edges, new) in product(cuts, cuts):
        previous = fill(tiered(old_edges, {old: ["f0", "f1"]}), LIBRARY, 2).cache
        placement = tiered(edges, {new: ["f1", "f2"]})
        had, needed = bytes_kept(old_edges, old, 2), bytes_kept(edges, new, 2)
        cache, fetched, reused = fill(placement, LIBRARY, 2, previous=previous)
        assert (fetched, reused) == (len(needed) + len(needed - had), len(needed & had))
        assert (cache, 2 * len(needed), 0) == fill(placement, LIBRARY, 2)


def test_an_edge_that_moves_in_the_list_gets_other_stripes():
    placement = tiered(3, {1: ["f0"]})
    moved = {**placement, "edges": ["1", "0", "2"]}
    previous = fill(placement, LIBRARY, 0).cache
    assert fill(moved, LIBRARY, 0, previous=previous) == fill(moved, LIBRARY, 0)


@pytest.mark.parametrize("size", [601, 700])
def test_a_changed_file_is_fetched_again(size):
    placement, library = tiered(2, {2: LIBRARY}), {**LIBRARY, "f1": content("newer", size)}
    refilled = fill(placement, library, 0, previous=fill(placement, LIBRARY, 0).cache)
    assert refilled == (fill(placement, library, 0).cache, size, 1202)


def test_a_cache_of_the_other_scheme_is_replaced_and_another_edge_s_refused():
    striped, paper = tiered(2, {1: LIBRARY}), placement_of(LIBRARY, 1)
    for old, new in ((striped, paper), (paper, striped), (striped, striped)):
        previous = fill(old, LIBRARY, "0").cache
        assert fill(new, LIBRARY, "0", previous=previous).cache == fill(new, LIBRARY, "0").cache
        with pytest.raises(InputError, match="belongs to the user '0', not to '1'"):
            fill(new, LIBRARY, "1", previous=previous)


def test_a_cache_in_bytes_may_be_full_but_no_fuller():
    # Six stripes of 101 bytes, of which an edge keeps three.
    tiers, room = {4: ["f0"], 2: ["f1"]}, 601 + 3 * 101
    assert EdgeCache(Sealed("cache", fill(tiered(4, tiers, room), LIBRARY, 3).cache)).room == room
    with pytest.raises(InputError, match=r"outgrown the placement: they take 904 bytes .* room for 903"):
        fill(tiered(4, tiers, room - 1), LIBRARY, 3)


def test_a_cache_in_files_counts_files_whatever_their_size():
    assert fill(tiered(10, {1: LIBRARY}, 0.3, "files"), LIBRARY, 9).fetched == 180
    with pytest.raises(InputError, match=r"take 0\.3 files at each edge, and its cache has room for 0\.29"):
        fill(tiered(10, {1: LIBRARY}, 0.29, "files"), LIBRARY, 9)
