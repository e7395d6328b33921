from hypothesis import given
from hypothesis import strategies as st

from codedcache.rounds.requests import Requests
from codedcache.rounds.windows import LATE, TOO_MANY_WINDOWS, WindowCutter
from streams.state import snapshot

FAR = 10**9


def add(cutter, *times):
    cut = cutter.add(Requests([str(time) for time in times], times=times))
    return [[float(file) for file in one.files] for one in cut.rounds], [reason for _, reason in cut.refused]


def test_a_window_waits_out_its_grace_and_then_refuses_stragglers():
    cutter = WindowCutter(10, grace=2)
    assert add(cutter, 1, 2, 3, 11, 9) == ([], [])
    assert add(cutter, 12) == ([[1, 2, 3, 9]], [])
    assert add(cutter, 8) == ([], [LATE])


@given(st.integers(0, 40), st.integers(1, 5))
def test_one_wild_timestamp_disturbs_no_other_round(place, copies):
    times = list(range(40))
    times[place:place] = [FAR] * (copies if place > 2 else 1)
    assert add(WindowCutter(10, grace=2), *times) == add(WindowCutter(10, grace=2), *range(40))


def test_an_idle_close_does_not_believe_a_wild_timestamp():
    cutter = WindowCutter(10, grace=2)
    add(cutter, 1, 2, 3, FAR)
    assert list(map(len, cutter.flush(idle=True))) == [3, 1]
    assert add(cutter, 4, 11, 12, 22) == ([[11, 12]], [LATE])


def test_a_flush_on_request_leaves_the_window_open_for_more():
    cutter = WindowCutter(10, grace=2)
    add(cutter, 1, 2, 3)
    cutter.flush()
    assert add(cutter, 4, 12) == ([[4]], [])


def test_wild_timestamps_cannot_crowd_out_the_present():
    cutter = WindowCutter(10, grace=0)
    _, refused = add(cutter, 1, 2, *(time for wild in range(1, 1100) for time in (3, wild * FAR)))
    assert set(refused) == {TOO_MANY_WINDOWS}
    assert add(cutter, 11)[1] == []


@given(st.lists(st.integers(-50, 5000)))
def test_a_sorted_log_gives_one_round_for_each_window(times):
    times.sort()
    cutter = WindowCutter(10, grace=3)
    rounds, refused = add(cutter, *times)
    rounds += [[float(file) for file in one.files] for one in cutter.flush()]
    assert not refused
    assert rounds == [[t for t in times if t // 10 == window] for window in sorted({t // 10 for t in times})]


@given(st.lists(st.integers(0, 200)), st.lists(st.integers(0, 200)))
def test_a_restored_cutter_goes_on_alike(before, after):
    cutter, restored = WindowCutter(10, grace=3), WindowCutter(10, grace=3)
    add(cutter, *before)
    restored.restore(snapshot.load(snapshot.dump(cutter.state())))
    assert add(restored, *after) == add(cutter, *after)
    assert restored.flush() == cutter.flush()


def test_scattered_wild_timestamps_do_not_add_up_in_sparse_traffic():
    times = [minute * 60 + (80_000 if minute in (20, 50, 90) else 0) for minute in range(200)]
    rounds, refused = add(WindowCutter(10, grace=5), *times)
    assert (len(rounds), refused) == (194, [])
