"""Have the installed version write one of everything that users store, for later versions to open.

At a release, run `python -m tests.contract.samples tests/contract/releases/COMMIT`. It uses only the commands
and Kafka. Checkpoints of earlier formats and a follower's position have samples beside their own tests.
"""

import asyncio
import base64
import gzip
import hashlib
import json
import sys
import tempfile
from pathlib import Path

from streams import topics
from streams.broker import children
from streams.broker.local import LocalBroker
from tests.codedcache_serve.support.bridge import isolated
from tests.contract import serving_samples
from tests.helpers import run
from tests.rig import Rig, eventually

ROLES = ("requests", "checkpoints", "metrics", "placements", "rejected")
OUTPUTS = ROLES[2:]
PARTITIONS = 2
CELLS = ("north", "south", "east", "west")
SCHEMES = {
    "paper": {"first": ["--cache=2", "--policy=opm2,adaptive"], "later": "--cache=3"},
    "edges": {
        "first": ["--cache=9kB", "--policy=adaptive,lru", "--edges=ams,fra,lhr"],
        "later": "--cache=12kB",
    },
}
USERS = 6
FILES = [f"f{number}" for number in range(12)]
DEMANDS = {"ams": "f0", "fra": "f1", "lhr": "f2"}
_CENTURY_MS = 100 * 365 * 24 * 3600 * 1000


def content(file):
    return hashlib.shake_128(file.encode()).digest(3000 + 10 * FILES.index(file))


def requests(start, stop):
    """They come from a formula, since a random generator's stream may change between versions."""
    files = [FILES[place * 7919 % 41 * (place % 5) // 14] for place in range(start, stop)]
    return [{"file": file, "user": place % 5, "size": len(content(file))} for place, file in enumerate(files)]


def write_library(folder):
    folder.mkdir()
    for file in FILES:
        (folder / file).write_bytes(content(file))
    return folder


def create_topics(rig):
    """Kafka must keep every record of a sample, however old that has become."""
    config = {
        "retention.ms": "-1",
        # Kafka ends a segment by its records' timestamps, and may then compact it.
        "segment.ms": str(_CENTURY_MS),
        # This makes a long placement take parts.
        "max.message.bytes": "20480",
    }

    async def create():
        async with rig.cluster.admin() as admin:
            for role in ROLES:
                policy = "compact" if role in ("checkpoints", "placements") else "delete"
                name = rig.topics.named(role)
                await topics.create(admin, name, PARTITIONS, 1, config | {"cleanup.policy": policy})

    asyncio.run(create())


def printed_by_tail(rig):
    return {
        role: [json.loads(line) for line in run("tail", role, *rig.flags).stdout.splitlines()]
        for role in OUTPUTS
    }


def catch_up(rig, worker, requests_due):
    eventually(lambda: worker.total("codedcache_requests_total") == requests_due)
    eventually(lambda: not worker.total("codedcache_lag_records"))


def _deployment(rig, scheme):
    """Every record of a stopped deployment, what `tail` prints of it, and what the next worker adds."""
    create_topics(rig)
    catalog = rig.folder / "catalog.csv"
    catalog.write_text("file,weight\nf0,3\nf1,2\nf2,1\n")
    worker = rig.worker(f"--users={USERS}", "--delta=0.5", "--catalog", catalog, *scheme["first"]).ready()

    # Everything goes to partition 0, so the cells of the other one have their requests forwarded.
    rig.send([(cell, requests(0, 63)) for cell in CELLS] + [("north", b"not JSON")], partition=0)
    catch_up(rig, worker, 63 * len(CELLS))
    run("drop-cell", "west", *rig.flags)
    catalog.write_text("file,weight\nf0,3\nf1,2\nf3,1\n")
    run("reconfigure", scheme["later"], "--catalog", catalog, *rig.flags)
    rig.send([(cell, requests(63, 100)) for cell in CELLS[:3]])
    catch_up(rig, worker, 100 * 3)
    assert worker.stop() == 0

    # These requests and orders are still unread when the records are copied.
    run("drop-cell", "east", *rig.flags)
    run("reconfigure", "--history=4", *rig.flags)
    rig.send([(cell, requests(100, 130)) for cell in ("north", "south", "west")])
    sample = {"records": _records(rig), "outputs": printed_by_tail(rig)}

    worker = rig.worker().ready()
    catch_up(rig, worker, 130 * 2 + 30)
    assert worker.stop() == 0
    return sample | {"later_outputs": printed_by_tail(rig)}


def _long_placement(rig):
    """The records of a tiered placement that is too long for one, and what `tail` prints of them."""
    create_topics(rig)
    worker = rig.worker("--users=30", "--cache=30", "--edges=3", "--policy=lfu").ready()
    rig.send([("north", {"file": f"{number}/{'long' * 400}"}) for number in range(30)])
    catch_up(rig, worker, 30)
    assert worker.stop() == 0
    return {"records": _records(rig), "outputs": printed_by_tail(rig)}


def _records(rig):
    def as_text(data):
        return None if data is None else base64.b64encode(data).decode()

    return [
        {
            "role": role,
            "partition": record.partition,
            "offset": record.offset,
            "timestamp": record.timestamp,
            "key": as_text(record.key),
            "value": as_text(record.value),
            "headers": [[name, as_text(value)] for name, value in record.headers],
        }
        for role in ROLES
        for record in rig.raw(role)
    ]


def _write_files(folder, scratch, scheme, placement):
    """Write a row file with its summary, and a placement with the caches and a broadcast made from it."""
    log = "".join(json.dumps(request) + "\n" for request in requests(0, 120))
    simulation = (
        "simulate",
        "-",
        f"--users={USERS}",
        *scheme["first"],
        "--json",
        "--out",
        folder / "rows.jsonl",
    )
    (folder / "summary.json").write_text(run(*simulation, input=log).stdout)

    (folder / "placement.json").write_text(json.dumps(placement) + "\n")
    (folder / "demands.json").write_text(json.dumps(DEMANDS) + "\n")
    inputs = ("--placement", folder / "placement.json", "--library", scratch / "library")
    for user in DEMANDS:
        run("delivery", "fill", *inputs, "--user", user, "--out", folder / f"{user}.cache")
    run(
        "delivery",
        "encode",
        *inputs,
        "--demands",
        folder / "demands.json",
        "--out",
        folder / "round.broadcast",
    )


def _write_topics(path, sample):
    path.write_bytes(gzip.compress(json.dumps(sample).encode(), mtime=0))


def main(release, scratch):
    release.mkdir()
    isolated(serving_samples.__name__, release.resolve())
    write_library(scratch / "library")
    broker = LocalBroker(scratch / "kafka", children.free_port())
    broker.start()
    try:
        for name, scheme in SCHEMES.items():
            (release / name).mkdir()
            sample = _deployment(Rig(broker.address, scratch), scheme)
            _write_topics(release / name / "topics.json.gz", sample)
            placements = [one for one in sample["outputs"]["placements"] if one["cell"] == "north"]
            _write_files(release / name, scratch, scheme, placements[-1])
        _write_topics(release / "long-placement.json.gz", _long_placement(Rig(broker.address, scratch)))
    finally:
        broker.stop(patience=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
