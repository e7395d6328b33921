"""Run the engine in this process, with no broker."""

from collections.abc import Container, Iterable
from typing import IO, TYPE_CHECKING

from codedcache.records import Row
from codedcache.requests.batch import Requests
from codedcache_cli.output.terminal import json_line, progress

if TYPE_CHECKING:
    from codedcache.engine import Engine


def simulate(
    engine: "Engine",
    batches: Iterable[Requests],
    total: int | None,
    rows_file: IO[bytes] | None = None,
    written: Container[str] | None = None,
) -> "Engine":
    """The file gets the rows of the `written` policies, or else of all."""
    import orjson

    from codedcache.engine import play_through

    with progress("Simulating", total) as advance:
        for rows in play_through(engine, batches):
            if rows_file is not None:
                rows_file.writelines(map(json_line, map(orjson.Fragment, rows.encoded(written))))
            advance(sum(rows.shared["requests"]))
    return engine


def write_rows(rows: Iterable[Row], rows_file: IO[bytes] | None) -> None:

    if rows_file is not None:
        rows_file.write(b"".join(map(json_line, rows)))
