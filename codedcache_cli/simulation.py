"""Run the engine in this process, for `simulate`, and for `demo` when it has no broker."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from codedcache.records import Row
from codedcache.rounds.requests import Requests
from codedcache_cli.output.terminal import progress

if TYPE_CHECKING:
    from codedcache.engine import Engine


def play(engine: "Engine", batches: Iterable[Requests], total: int | None) -> Iterator[list[Row]]:
    with progress("Simulating", total) as advance:
        for batch in batches:
            yield engine.feed_batch(batch)
            advance(len(batch))
    yield engine.flush()


def json_lines(rows: Iterable[Row]) -> bytes:
    import orjson

    return b"".join([orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows])
