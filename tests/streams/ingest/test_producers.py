"""Whatever people send, from whatever they send it with."""

import asyncio
import json
import random
import shutil
import signal
import subprocess
import time

from aiokafka import AIOKafkaProducer

from producers.publisher import Publisher
from streams import current_placement
from streams.ingest.forwards import ORIGIN_HEADER
from streams.ingest.routing import home_partition
from streams.kafka.aiokafka_internals import tolerate_bad_header_names
from tests.helpers import run, unavailable
from tests.rig import eventually

JUNK = [
    b"not json",
    b"\xff\xfe",
    b"null",
    b"7",
    b'{"user": "u1"}',
    b'{"file": true}',
    b'{"file": "a", "time": "noon"}',
    json.dumps({"file": "x" * 3000}).encode(),
    b'{"file": "a", "extra": ' + b"[" * 2000 + b"]" * 2000 + b"}",
]


def test_a_stream_with_a_tenth_junk(rig, traffic):
    draws, junk = random.Random(1), 0

    def spoiled(records):
        nonlocal junk
        for cell, requests in records:
            elements = [json.dumps(request).encode() for request in requests]
            for _ in range(3):
                elements.insert(draws.randrange(len(elements)), draws.choice(JUNK))
            yield cell, b"[" + b", ".join(elements) + b"]"
            yield cell, draws.choice([*JUNK, None])
            junk += 4

    worker = rig.worker(*traffic.flags, "--checkpoint-seconds=inf").ready()
    rig.send(spoiled(traffic.draw(1010)))
    traffic.wait()
    worker.stop(signal.SIGKILL)
    rig.send(spoiled(traffic.draw(1010)))
    worker = rig.worker(*traffic.flags).ready()

    # Repeats show that the kill hit work that was read and not yet saved.
    assert traffic.assert_exactly_once() > 0
    rejected = [json.loads(line) for line in run("tail", "rejected", *rig.flags).stdout.splitlines()]
    assert len(rejected) == junk
    assert {report["code"] for report in rejected} == {"not_json", "not_utf8", "invalid", "limit"}
    eventually(lambda: worker.total("codedcache_rejected_total") == junk)
    last_regret = [row for row in rig.outputs("metrics") if row["policy"] == "opm2"][-1]["regret"]
    assert worker.total("codedcache_regret_files", policy="opm2") == last_regret
    assert worker.total("codedcache_requests_total") == 2020


def test_compressed_and_transactional_producers(rig, traffic):
    rig.worker(*traffic.flags).ready()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        singles = [(cell, request) for cell, requests in traffic.draw(55) for request in requests]
        rig.send(singles, compression_type=codec)

    async def transact():
        options = {"bootstrap_servers": rig.cluster.broker, "transactional_id": rig.cluster.prefix}
        async with AIOKafkaProducer(**options) as producer:
            for _ in range(3):
                await producer.begin_transaction()
                await producer.send_and_wait(rig.topics.requests, b'{"file": "aborted"}')
                await producer.abort_transaction()
                async with producer.transaction():
                    for _cell, requests in traffic.draw(55):
                        await producer.send(rig.topics.requests, json.dumps(requests).encode())

    asyncio.run(transact())

    traffic.assert_exactly_once()


def test_kcat_and_strays_from_other_partitions(rig, traffic_on):
    if not shutil.which("kcat"):
        unavailable("kcat is not installed")
    rig.create_requests(partitions=4)
    traffic = traffic_on(rig, ["default", "north", "south", "east"])

    def kcat(cell, requests, *options):
        key = [] if cell == "default" else ["-k", cell]
        command = ["kcat", "-P", "-b", rig.cluster.broker, "-t", rig.topics.requests, *key, *options]
        subprocess.run(command, input="\n".join(map(json.dumps, requests)), text=True, check=True)

    def send_with_kcat(shift):
        records = traffic.draw(100)
        for cell in traffic.sent:
            requests = [request for name, array in records if name == cell for request in array]
            # kcat's own partitioner differs from Java's; a record with no key may go anywhere.
            away = (
                ["-p", str((home_partition(cell, 4) + shift) % 4)] if cell == "default" or shift > 1 else []
            )
            kcat(cell, requests, "-z", "zstd", "-H", b"caf\xe9=not a UTF-8 name", *away)

    worker = rig.worker(*traffic.flags, "--checkpoint-seconds=inf").ready()
    send_with_kcat(1)
    traffic.wait()
    worker.stop(signal.SIGKILL)
    send_with_kcat(2)
    rig.worker(*traffic.flags).ready()
    traffic.wait()

    traffic.assert_exactly_once()
    tolerate_bad_header_names()
    origins = [
        record.headers[0][1]
        for record in rig.raw("requests")
        if record.headers and record.headers[0][0] == ORIGIN_HEADER
    ]
    # The kill came before a checkpoint, so some strays were forwarded twice.
    assert len(origins) > len(set(origins)) >= 500


def test_the_publisher_and_a_placement_too_big_for_one_record(rig):
    files = [f"{number:04}-{random.Random(number).randbytes(900).hex()}" for number in range(1500)]
    rig.worker("--policy=uniform", "--users=1500").ready()
    assert asyncio.run(current_placement(rig.cluster, "big")) is None

    async def publish():
        async with Publisher(rig.cluster.broker, "big", prefix=rig.cluster.prefix) as publisher:
            for file in files:
                await publisher.send(file, user=7)

    asyncio.run(publish())

    placement = eventually(lambda: asyncio.run(current_placement(rig.cluster, "big")))
    assert (placement["round"], placement["files"]) == (2, files)
    assert len({record.key for record in rig.raw("placements")}) > 4
    assert json.loads(run("tail", "placements", "--latest", "--cell", "big", *rig.flags).stdout) == placement


def test_windows_close_by_event_time_and_when_idle(rig):
    start = int(time.time()) - 1000
    worker = rig.worker("--window=1", "--grace=0.5").ready()
    offsets = [0.1, 0.2, 0.3, 5000, 1.2, 0.9, 1.6, 0.5, 10**9, 2.1, 2.2]
    rig.send([(None, [{"file": f"f{place}", "time": start + at} for place, at in enumerate(offsets)])])
    eventually(lambda: len(rig.outputs("metrics")) == 4)
    rig.send([(None, {"file": "after the idle close", "time": start + 2.3}), (None, {"file": "no time"})])
    eventually(lambda: len(rig.outputs("metrics")) == 5)

    rows = rig.outputs("metrics")
    assert [row["requests"] for row in rows] == [4, 2, 2, 1, 1]
    assert [report["code"] for report in rig.outputs("rejected")] == ["late", "future", "late"]
    eventually(lambda: worker.total("codedcache_rejected_total", code="late") == 2)

    # The idle closes are records, so a second reading makes the same rounds.
    worker.stop()
    run("reset", "--yes", *rig.flags)
    rig.worker("--window=1", "--grace=0.5").ready()
    eventually(lambda: rig.outputs("metrics") == rows, 20)
