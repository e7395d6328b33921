"""`codedcache simulate`: score the policies on a log, with no broker."""

import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from codedcache.errors import InputError
from codedcache.records import Row
from codedcache.requests import DEFAULT_CELL
from codedcache_cli.engine_options import EngineOptions
from codedcache_cli.log_options import LogOptions
from codedcache_cli.option_groups import with_option_groups
from codedcache_cli.result_file import is_standard_output, refuse_to_overwrite, result_file
from codedcache_cli.summary_text import format_summary
from codedcache_cli.terminal import note, printable, progress

if TYPE_CHECKING:
    from codedcache.engine import Engine
    from producers import Log

TOP_FILES = 5
SHOWN_LETTERS = 100


@with_option_groups
def command(
    logs: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG...", help="Files, folders or zips, read as one log. - is standard input."
        ),
    ],
    *,
    out: Annotated[
        Path | None,
        typer.Option(
            help="Write a JSON line for each round and policy.", metavar="ROWS.jsonl", readable=False
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    cell: Annotated[str, typer.Option(help="The cell that the rows name.", metavar="NAME")] = DEFAULT_CELL,
    engine_options: EngineOptions,
    log_options: LogOptions,
) -> None:
    """Print what coded caching would save on a log, with no broker.

    LOG is an Apache or nginx access log, MovieLens, JSON Lines, or any CSV or TSV, compressed or not.

    Example: codedcache simulate access.log access.log.1.gz --policy opm2,nsk --out rows.jsonl
    """
    import orjson

    if not cell or not cell.isprintable():
        raise InputError(f"--cell must be a printable name, not {cell!r}")
    with _collector_paused():
        from codedcache.engine import Engine

        settings = engine_options.settings()
        engine = Engine(settings, cell)
    with ExitStack() as stack:
        rows_file = None if out is None else stack.enter_context(result_file(out))
        with _collector_paused():
            log = stack.enter_context(log_options.open(logs, keep_times=settings.window is not None))
        if out is not None:
            refuse_to_overwrite(out, [*logs, *log.paths, engine_options.catalog])
        if settings.window is not None and not log.has_times:
            raise InputError(
                "--window needs a time for each request, and the log has none: see --time-column"
            )
        for message in log.notes():
            note(message)
        for rows in _play(engine, log):
            if rows_file is not None:
                rows_file.write(
                    b"".join([orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows])
                )
        top_files = [
            {"file": file, "requests": count, "title": log.titles.get(file)}
            for file, count in log.most_requested(TOP_FILES)
        ]
    # Rows on standard output must not be mixed with anything else.
    stream = sys.stderr if out is not None and is_standard_output(out) else sys.stdout
    if as_json:
        summary = {**engine.summary(), "top_files": top_files, "log": log.report()}
        stream.buffer.write(orjson.dumps(summary, option=orjson.OPT_APPEND_NEWLINE))
    else:
        text = f"{format_summary(engine.summary())}\n\n{_format_top_files(top_files)}\n"
        stream.buffer.write(text.encode(stream.encoding, "backslashreplace"))
    stream.buffer.flush()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """numba and polars make many objects that live to the end, and scanning them is a third of start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _play(engine: "Engine", log: "Log") -> Iterator[list[Row]]:
    with progress("Simulating", log.total) as advance:
        for batch in log.batches():
            yield engine.feed_batch(batch)
            advance(len(batch))
    yield engine.flush()


def _format_top_files(top_files: list[dict[str, Any]]) -> str:
    width = len(f"{top_files[0]['requests']:,}")
    lines = ["Most requested:"]
    for top in top_files:
        name = printable(top["file"] if top["title"] is None else f"{top['title']} [{top['file']}]")
        shown = name if len(name) <= SHOWN_LETTERS else f"{name[:SHOWN_LETTERS]}..."
        lines.append(f"  {top['requests']:>{width},}  {shown}")
    return "\n".join(lines)
