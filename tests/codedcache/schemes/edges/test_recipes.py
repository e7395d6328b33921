import numpy as np

from codedcache.schemes.edges.recipes import Leader, Recipe, weigh

CACHE = 100


def rounds_until_it_moves(leader, rival_saves, really_saved=0, most=500):
    """The first recipe sends 1,000 in every round. None if the leader stays put."""
    before = leader.followed
    for number in range(most):
        saves = rival_saves[number % len(rival_saves)]
        weigh(leader, np.array([1000.0, 1000 - saves]), 1000 - really_saved, 1200)
        if leader.followed != before:
            return number + 1
    return None


def leader():
    return Leader.of([Recipe(4, 1.0), Recipe(1, 0.0)], CACHE)


def test_a_steady_lead_is_followed_once_it_has_paid_for_the_move():
    assert 40 < rounds_until_it_moves(leader(), [1]) < 70
    assert rounds_until_it_moves(leader(), [200]) == 2


def test_luck_is_not_followed():
    assert rounds_until_it_moves(leader(), [300, -300]) is None


def test_a_recipe_is_dropped_when_it_slips_by_a_cache_however_long_it_led():
    one = leader()
    rounds_until_it_moves(one, [5])
    assert rounds_until_it_moves(one, [5]) is None
    assert rounds_until_it_moves(one, [-30]) == 4
    assert rounds_until_it_moves(one, [0]) is None


def test_what_an_earlier_move_lost_makes_the_next_one_wait():
    burned = leader()
    rounds_until_it_moves(burned, [0], really_saved=-50, most=4)
    assert rounds_until_it_moves(burned, [5]) > 4 * rounds_until_it_moves(leader(), [5])


def test_a_recipe_that_wins_rarely_but_by_much_is_kept_between_its_wins():
    one, rare_wins = leader(), [900, *[-30] * 5]
    assert rounds_until_it_moves(one, rare_wins)
    assert rounds_until_it_moves(one, rare_wins) is None
