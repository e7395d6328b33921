"""`codedcache demo`: the whole pipeline, on a throwaway Kafka."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from codedcache.records import Row
from codedcache_cli.options.engine import EngineOptions
from codedcache_cli.options.groups import with_option_groups
from codedcache_cli.options.log import LogOptions
from codedcache_cli.options.pace import PaceOptions
from codedcache_cli.output.result_file import is_standard_output, refuse_to_overwrite, result_file
from codedcache_cli.output.summary_text import format_summary
from codedcache_cli.output.terminal import note, printable, progress
from codedcache_cli.simulation import json_lines, play

if TYPE_CHECKING:
    from codedcache_cli.demo.source import Source
    from codedcache_cli.demo.stack import Stack
    from producers.pacing import Pacer

POLICIES = "opm2,opm1,nsk,adaptive"

_Keep = Callable[[list[Row]], object]


@with_option_groups
def command(
    logs: Annotated[
        list[str] | None, typer.Argument(metavar="[LOG]...", help="Without one, a generated workload.")
    ] = None,
    *,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the live page up afterwards, until Ctrl-C.")
    ] = False,
    web_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The live page's port; a free one by default.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the metrics topic here.", metavar="ROWS.jsonl", readable=False)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    pace: PaceOptions,
    engine: EngineOptions,
    reading: LogOptions,
) -> None:
    """Stream a log through a local Kafka and a worker, and print what coded caching would save.

    Scores opm2, opm1, nsk and adaptive unless --policy says otherwise. To watch it learn on the live page:
    codedcache demo --rate 2000 --stay
    """
    from codedcache_cli.demo.source import demo_source
    from codedcache_cli.output import logging_setup
    from streams.broker import children

    children.interrupt_on_termination()
    logging_setup.configure()
    settings, pacer = engine.settings(POLICIES), pace.pacer()
    with ExitStack() as servers:
        with ExitStack() as files:
            source = files.enter_context(demo_source(logs or [], reading, settings))
            if out is not None:
                refuse_to_overwrite(out, [*(logs or []), *source.paths, engine.catalog])
            rows_file = out and files.enter_context(result_file(out))
            keep: _Keep = (
                (lambda rows: rows_file.write(json_lines(rows))) if rows_file else (lambda _rows: None)
            )
            stack = _start(servers, source, web_port)
            summary = _in_process(source, keep) if stack is None else _on_kafka(stack, source, pacer, keep)
        _show(summary | {"kafka": stack is not None}, source, as_json, bool(out and is_standard_output(out)))
        if stay and stack is not None:
            note(f"The live page stays up at {stack.page} until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                stack.worker.wait()
                stack.require_worker()


def _start(servers: ExitStack, source: "Source", web_port: int | None) -> "Stack | None":
    from codedcache_cli.demo.stack import running_stack
    from streams.broker.install import BrokerError

    try:
        return servers.enter_context(running_stack(source.settings, web_port))
    except BrokerError as error:
        note(f"No broker: {error}.")
        note("Running the same workload in process instead.")
        return None


def _on_kafka(stack: "Stack", source: "Source", pacer: "Pacer", keep: _Keep) -> dict[str, Any]:
    import asyncio

    from codedcache_cli.demo.stream import stream

    note(f"Live page: {stack.page}")
    with progress("Streaming", source.total) as advance:

        def on_rows(rows: list[Row]) -> None:
            keep(rows)
            advance(rows[0]["requests"])

        return asyncio.run(stream(stack, source.settings, source.batches, pacer, on_rows))


def _in_process(source: "Source", keep: _Keep) -> dict[str, Any]:
    from codedcache.engine import Engine

    engine = Engine(source.settings)
    for rows in play(engine, source.batches, source.total):
        keep(rows)
    return engine.summary()


def _show(summary: dict[str, Any], source: "Source", as_json: bool, to_stderr: bool) -> None:
    import json

    how = "Streamed through Apache Kafka and Faust" if summary["kafka"] else "Run in process, WITHOUT Kafka"
    text = f"\n{how}: {printable(source.description)}.\n{format_summary(summary)}"
    print(json.dumps(summary) if as_json else text, file=sys.stderr if to_stderr else sys.stdout, flush=True)
