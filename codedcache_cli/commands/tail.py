"""`codedcache tail`: print an output topic."""

import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from codedcache.errors import InputError
from codedcache_cli.options.cluster import ClusterOptions
from codedcache_cli.options.groups import with_option_groups
from codedcache_cli.output.terminal import print_json, start_logging


class Output(StrEnum):
    PLACEMENTS = "placements"
    METRICS = "metrics"
    REJECTED = "rejected"


@with_option_groups
def command(
    topic: Annotated[Output, typer.Argument(help="The topic to print.")],
    cluster: ClusterOptions,
    cell: Annotated[str | None, typer.Option(help="Only this cell's records.")] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Wait for more, until Ctrl-C.")] = False,
    latest: Annotated[
        bool, typer.Option("--latest", help="Only each cell's last record, or last round of rows.")
    ] = False,
) -> None:
    """Print the workers' placements, metrics or rejected requests.

    The output is JSON Lines, with repeats removed.
    """
    import asyncio

    from streams.output.reader import read

    if follow and latest:
        raise InputError("give --follow or --latest, not both")
    start_logging()

    def show(record: dict[str, Any]) -> None:
        print_json(record)
        if follow:
            sys.stdout.buffer.flush()

    async def tail() -> None:
        last: dict[str, dict[str | None, dict[str, Any]]] = {}
        async for record in read(cluster.cluster(), topic.value, cell, follow=follow):
            if not latest:
                show(record)
            elif topic == Output.METRICS:
                last.setdefault(record["cell"], {})[record["policy"]] = record
            else:
                last[record["cell"]] = {} if record.get("withdrawn") else {None: record}
        for records in last.values():
            # A policy that was dropped has no row in the cell's last round.
            newest = max((record.get("round", 0) for record in records.values()), default=0)
            for record in records.values():
                if record.get("round", 0) == newest:
                    show(record)

    asyncio.run(tail())
