import asyncio
import json
import signal
import subprocess

from codedcache.rounds.requests import Requests
from producers import Publisher
from producers.pacing import Pacer
from tests.helpers import COMMAND, VECTORS, run
from tests.rig import eventually


def published(rig):
    values = [json.loads(record.value) for record in rig.raw("requests")]
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def test_a_replayed_log_gives_the_rows_of_simulate(rig):
    folder = VECTORS / "attacked"
    flags = ("--users=25", "--cache=3", "--policy=opm1,nsk", f"--catalog={folder / 'catalog.csv'}")
    run("replay", folder / "log.csv", "--cell=north", "--partitions=3", *rig.flags)
    rig.worker(*flags).ready()

    simulated = run("simulate", folder / "log.csv", "--cell=north", "--out=/dev/stdout", *flags).stdout
    eventually(lambda: len(rig.outputs("metrics")) == 240)
    assert run("tail", "metrics", *rig.flags).stdout == simulated
    assert [len(rig.outputs("placements")[0][field]) for field in ("files", "cell")] == [40, len("north")]


def test_replay_sorts_by_time_and_ends_with_a_flush(rig):
    run("replay", "-", *rig.flags, input="user,file,time\nann,late,20\nbob,007,10\n")
    assert published(rig) == [
        {"user": "bob", "file": "007", "time": 10},
        {"user": "ann", "file": "late", "time": 20},
        {"flush": True},
    ]


def test_replay_sends_sizes_and_edges_and_drops_no_line(rig):
    run("replay", "-", "--strict", *rig.flags, input="file,size,edge\na,5,ams\nb,XL,-\n")
    run("replay", "-", "--seats=2", *rig.flags, input="user,file,time,size\nann,c,9,-\n")
    assert published(rig) == [
        {"file": "a", "size": 5, "edge": "ams"},
        {"file": "b", "size": -1, "edge": None},
        {"flush": True},
        {"user": "ann", "file": "c", "round": "1", "edge": "0"},
        {"flush": True},
    ]


async def test_a_publisher_sends_a_size_and_an_edge(rig):
    await asyncio.to_thread(rig.create_requests)
    async with Publisher(rig.cluster.broker, prefix=rig.cluster.prefix) as publisher:
        await publisher.send("a", size=0, edge="ams")
        await publisher.send_batch(Requests(["b"], sizes=[None], edges=[None]))
    assert await asyncio.to_thread(published, rig) == [{"file": "a", "size": 0, "edge": "ams"}, {"file": "b"}]


def test_replay_follows_a_log_across_rotation(rig, tmp_path):
    log, line = tmp_path / "access.log", 'c1 - - [17/May/2015:10:05:03 +0000] "GET /{} HTTP/1.1" 200 1\n'
    log.write_text(line.format("first"))
    rig.create_requests()
    with subprocess.Popen([COMMAND, "replay", log, "--follow", *rig.flags], stderr=subprocess.PIPE) as replay:
        try:
            eventually(lambda: published(rig))
            log.rename(tmp_path / "access.log.1")
            log.write_text(line.format("second"))
            eventually(lambda: len(published(rig)) == 2)
        finally:
            replay.send_signal(signal.SIGTERM)
        assert replay.stderr.read().startswith(b"Stopped after publishing 2 requests")
    assert [request["file"] for request in published(rig)] == ["/first", "/second"]


async def test_speed_is_a_multiple_of_the_logs_own_pace(monkeypatch):
    clock = [0.0]

    async def sleep(seconds):
        clock[0] += seconds

    monkeypatch.setattr("producers.pacing.time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr(asyncio, "sleep", sleep)
    requests = Requests(list("abcd"), times=[1000, 1000, 1060, 1300])
    released = [(clock[0], "".join(due.files)) async for due in Pacer(speed=60).release(requests)]
    assert released == [(0, "ab"), (1, "c"), (5, "d")]
