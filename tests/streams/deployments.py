"""Stored settings with no broker, and what engines make of a requests topic that holds control records."""

import json
from collections import defaultdict

from codedcache import Engine
from streams.ingest.control import CONTROL_HEADER
from streams.state.checkpoint_format import pack
from streams.state.deployment.flags import fingerprint
from streams.state.deployment.revision import Revision
from streams.state.deployment.revisions import Revisions


def revisions_of(*all_settings, ends=(0,)):
    revisions = Revisions()
    for number, settings in enumerate(all_settings):
        columns = {name: getattr(settings.catalog, name) for name in ("files", "weights", "sizes")}
        blob, chunks = pack(f"settings/{number}/claim/catalog", columns)
        for key, chunk in zip(blob.chunk_keys(), chunks, strict=True):
            revisions.add(key, chunk)
        revision = Revision("ours", number, f"claim-{number}", fingerprint(settings, 1), blob, list(ends))
        revisions.add(revision.key, revision.encode())
    return revisions


def by_engines(records, *all_settings):
    """Each cell's rows and placements, and its engine, which changes its settings where the records say."""
    engines, homes, reached = {}, {}, defaultdict(int)
    rows, placements = defaultdict(list), defaultdict(dict)

    def note(cell, new_rows):
        rows[cell] += new_rows
        placement = engines[cell].placement()
        if placement["round"] > 1 or placement["files"]:
            placements[cell][placement["round"], placement.get("revision")] = placement

    for record in (record for record in records if record.value != b"junk"):
        value, cell = json.loads(record.value), (record.key or b"default").decode()
        if CONTROL_HEADER in dict(record.headers):
            for number in range(reached[record.partition] + 1, value["revision"] + 1):
                reached[record.partition] = number
                for cell in (cell for cell in engines if homes[cell] == record.partition):
                    note(cell, engines[cell].reconfigure(all_settings[number]))
            continue
        if cell not in engines:
            engines[cell], homes[cell] = (
                Engine(all_settings[reached[record.partition]], cell),
                record.partition,
            )
            note(cell, [])
        for request in value if isinstance(value, list) else [value]:
            if "flush" in request:
                note(cell, engines[cell].flush())
            elif closed := engines[cell].feed(
                [request["file"]], [request["user"]], times=[record.timestamp / 1000]
            ):
                note(cell, closed)
    return rows, {cell: list(own.values()) for cell, own in placements.items()}, engines
