"""Read the raw topics with a plain consumer, and compare every output with what it should be."""

import asyncio
import json
import pickle
import sys
import time
from collections import Counter, defaultdict
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from tests.helpers import run
from tests.soak.expected import Expected

READING_SECONDS = 600


class Record(NamedTuple):
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: dict


def flags_of(settings, folder):
    named = {"policy" if name == "policies" else name: value for name, value in settings.items()}
    if "catalog" in named:
        (folder / "catalog.csv").write_text("\n".join(["file", *named["catalog"], ""]))
        named["catalog"] = folder / "catalog.csv"
    return [f"--{name.replace('_', '-')}={value}" for name, value in named.items()]


async def read(broker, topic, count):
    partitions, records = [TopicPartition(topic, number) for number in range(count)], []
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(bootstrap_servers=broker.split(","), **options) as consumer:
        consumer.assign(partitions)
        ends, deadline = await consumer.end_offsets(partitions), time.monotonic() + READING_SECONDS
        while any([await consumer.position(one) < ends[one] for one in partitions]):
            assert time.monotonic() < deadline, f"cannot read {topic} to its end"
            for fetched in (await consumer.getmany(timeout_ms=200)).values():
                records += [Record(r.partition, r.offset, r.key, r.value, dict(r.headers)) for r in fetched]
    return records


def simulate(stretch, folder):
    """The rows that the command gives for it."""
    log, out = folder / f"{stretch.cell}-{stretch.rounds_before}.csv", folder / "rows.jsonl"
    log.write_text("user,file\n" + "".join(f"{one['user']},{one['file']}\n" for one in stretch.requests))
    run("simulate", log, "--out", out, "--cell", stretch.cell, *flags_of(stretch.settings, folder))
    rows = map(json.loads, out.read_text().splitlines())
    return [row | {"round": row["round"] + stretch.rounds_before} for row in rows]


def simulate_all(expected, folder):
    stretches = (one for cell in expected.cells.values() for one in cell.stretches if one.rounds)
    return [row for stretch in stretches for row in simulate(stretch, folder)]


def _row_identity(record, row):
    return row["cell"], row["round"], row["policy"]


def _placement_identity(record, placement):
    if placement is None:
        return record.key.decode(), *map(int, record.headers["codedcache-withdraws"].split(b"/")), True
    return placement["cell"], placement["round"], placement.get("revision", 0), False


def _rejection_identity(record, rejection):
    return rejection["partition"], rejection["offset"], rejection["index"]


class Verdict:
    def __init__(self, expected, simulated, outputs):
        self.problems, self.counts = list(expected.problems), Counter()
        rows = self._without_repeats("row", outputs["metrics"], _row_identity)
        placements = self._without_repeats("placement", outputs["placements"], _placement_identity)
        rejections = self._without_repeats("rejection", outputs["rejected"], _rejection_identity)
        cells = expected.cells.values()
        self._in_order("row", rows, {_row_identity(None, row): row for cell in cells for row in cell.rows})
        due = {(cell.name, *key): one for cell in cells for key, one in cell.placements.items()}
        self._in_order("placement", placements, due)
        for row in simulated:
            self.counts["rows also compared with simulate"] += 1
            if rows.get(identity := _row_identity(None, row)) != row:
                self.problems.append(f"the row {identity} is {rows.get(identity)}, but simulate gives {row}")
        for place in rejections.keys() | expected.rejections.keys():
            self.counts["rejections compared"] += 1
            if place not in rejections:
                self.problems.append(f"the rejection of {place} is missing")
            elif place not in expected.rejections or rejections[place]["cell"] != expected.rejections[place]:
                self.problems.append(f"the rejection of {place} is not due: {rejections[place]}")
        self.counts["forwarded records"] = len(expected.forwards)
        if not simulated:
            self.problems.append("there was nothing to compare")

    def _without_repeats(self, kind, records, identify):
        firsts, values = {}, {}
        for record in records:
            value = None if record.value is None else json.loads(record.value)
            if (identity := identify(record, value)) not in firsts:
                firsts[identity], values[identity] = (record.key, record.value), value
                continue
            self.counts[f"repeated {kind}s"] += 1
            if firsts[identity] != (record.key, record.value):
                self.problems.append(f"a repeat of the {kind} {identity} differs")
        return values

    def _in_order(self, kind, found, due):
        """Readers drop what does not go further than the last, so the order counts too."""
        by_cell = defaultdict(lambda: ([], []))
        for side, outputs in enumerate((found, due)):
            for identity, value in outputs.items():
                by_cell[identity[0]][side].append((identity, value))
        for cell, sides in by_cell.items():
            for one, wanted in zip_longest(*sides):
                if one != wanted:
                    self.problems.append(f"{cell} has the {kind} {one} in place of {wanted}")
                    break
                self.counts[f"{kind}s compared"] += 1


def main(path):
    plan, saved = json.loads(path.read_text()), path.with_name("topics.pickle")
    # With the topics saved, a failed run can be looked into after its brokers have gone.
    if not saved.exists():
        topics = {
            role: asyncio.run(read(plan["broker"], f"{plan['prefix']}.{role}", plan["partitions"]))
            for role in ("requests", "metrics", "placements", "rejected")
        }
        saved.write_bytes(pickle.dumps({role: list(map(tuple, own)) for role, own in topics.items()}))
    topics = {role: [Record(*one) for one in own] for role, own in pickle.loads(saved.read_bytes()).items()}
    expected = Expected(topics["requests"], plan["partitions"], plan["revisions"])
    verdict = Verdict(expected, simulate_all(expected, path.parent), topics)
    for name, count in sorted(verdict.counts.items()):
        print(f"{count:12,} {name}")
    print(*verdict.problems[:20], f"{len(verdict.problems):,} problems.", sep="\n")
    return 1 if verdict.problems else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
