"""Run the engine in this process, with no broker."""

from collections.abc import Iterable
from typing import IO, TYPE_CHECKING

from codedcache.records import Row
from codedcache.rounds.requests import Requests
from codedcache_cli.output.terminal import progress

if TYPE_CHECKING:
    from codedcache.engine import Engine


def simulate(
    engine: "Engine", batches: Iterable[Requests], total: int | None, rows_file: IO[bytes] | None = None
) -> "Engine":
    with progress("Simulating", total) as advance:
        for batch in batches:
            write_rows(engine.feed_batch(batch), rows_file)
            advance(len(batch))
    write_rows(engine.flush(), rows_file)
    return engine


def write_rows(rows: Iterable[Row], rows_file: IO[bytes] | None) -> None:
    import orjson

    if rows_file is not None:
        rows_file.write(b"".join([orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows]))
