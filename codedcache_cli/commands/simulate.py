"""`codedcache simulate`: score the policies on a log, with no broker."""

from pathlib import Path
from typing import Annotated

import typer

from codedcache.requests import DEFAULT_CELL
from codedcache_cli.engine_options import EngineOptions
from codedcache_cli.log_options import LogOptions
from codedcache_cli.option_groups import with_option_groups
from codedcache_cli.summary_text import format_summary


@with_option_groups
def command(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...")],
    engine_options: EngineOptions,
    log_options: LogOptions,
    out: Annotated[Path | None, typer.Option("--out")] = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
    cell: Annotated[str, typer.Option("--cell")] = DEFAULT_CELL,
) -> None:
    """Run the engine on a log, with no broker, and print what coded caching would save."""
    import orjson

    from codedcache.engine import Engine

    engine = Engine(engine_options.settings(), cell)
    with log_options.open(logs) as log:
        rows = [row for batch in log.batches() for row in engine.feed_batch(batch)] + engine.flush()
    if out:
        out.write_bytes(b"".join(orjson.dumps(row) + b"\n" for row in rows))
    summary = engine.summary()
    print(orjson.dumps({**summary, "log": log.report()}).decode() if as_json else format_summary(summary))
