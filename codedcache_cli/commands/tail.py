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
        bool, typer.Option("--latest", help="Only the last record of each cell and policy.")
    ] = False,
) -> None:
    """Print an output topic as JSON Lines, with repeats removed."""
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
        last = {}
        async for record in read(cluster.cluster(), topic.value, cell, follow=follow):
            if latest:
                last[record["cell"], record.get("policy")] = record
            else:
                show(record)
        for record in last.values():
            show(record)

    asyncio.run(tail())
