"""`codedcache delivery`: act on a placement with real bytes."""

from pathlib import Path
from typing import Annotated

import typer

from codedcache.errors import InputError
from codedcache.settings import require_count
from codedcache_cli.options.engine import EngineOptions
from codedcache_cli.options.groups import with_option_groups
from codedcache_cli.options.log import LogOptions
from codedcache_cli.output.results import is_standard_output, refuse_to_overwrite, result_file
from codedcache_cli.output.terminal import note, progress

command = typer.Typer(
    help="Fill caches, and encode and decode a coded broadcast, with real bytes.", rich_markup_mode=None
)

_CHUNKS = 4096
"""The library's default, which cannot be imported without numpy."""

Placement = Annotated[
    Path, typer.Option(metavar="P.json", help="One record of the placements topic, or - for standard input.")
]
Library = Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds the files, named by id.")]
Chunks = Annotated[int, typer.Option(help="Chunks to a file. Caches and broadcast must agree on it.")]


@command.command()
def fill(
    placement: Placement,
    library: Library,
    user: Annotated[str, typer.Option(help="Whose cache it is.")],
    out: Annotated[Path, typer.Option(help="The cache. If it exists, only the difference is fetched.")],
    chunks: Chunks = _CHUNKS,
) -> None:
    """Fill one user's cache from a placement, or move it to a new one."""
    from codedcache import delivery
    from codedcache_cli.delivery.inputs import read_placement
    from codedcache_cli.delivery.library_folder import LibraryFolder

    record, folder = read_placement(placement), LibraryFolder(library)
    filled = delivery.fill(record, folder, user, previous=_cache_to_refill(out), chunks=chunks)
    refuse_to_overwrite(out, folder.opened.values())
    _write(out, filled.cache, f": fetched {filled.fetched:,}, reused {filled.reused:,}")


@command.command()
def encode(
    placement: Placement,
    library: Library,
    demands: Annotated[
        Path, typer.Option(metavar="D.json", help="Maps each user to a file id, or to a list of them.")
    ],
    out: Annotated[Path, typer.Option(help="The broadcast to write.")],
    chunks: Chunks = _CHUNKS,
) -> None:
    """Encode one broadcast that serves every user's demand."""
    from codedcache import delivery
    from codedcache_cli.delivery.inputs import lookalikes, read_demands, read_placement
    from codedcache_cli.delivery.library_folder import LibraryFolder

    record, folder = read_placement(placement), LibraryFolder(library)
    sent = delivery.encode(record, folder, read_demands(demands), chunks=chunks)
    for file in lookalikes(folder.opened, record["files"]):
        note(f"{file!a} goes whole: the placement spells it in another Unicode form, so it is another id.")
    refuse_to_overwrite(out, [str(placement), str(demands), *folder.opened.values()])
    _write(out, sent.broadcast, f": payload {sent.payload:,}, against {sent.uncoded:,} with no caches")


@command.command()
def decode(
    broadcast: Annotated[Path, typer.Argument(metavar="BROADCAST")],
    cache_file: Annotated[Path, typer.Option(help="The user's cache.")],
    out: Annotated[Path, typer.Option(help="Where to write the user's file, or - for standard output.")],
    file: Annotated[
        str | None, typer.Option(metavar="ID", help="Which file, if the user asked for several.")
    ] = None,
) -> None:
    """Recover a user's file from the broadcast and that user's cache alone."""
    from codedcache import delivery

    refuse_to_overwrite(out, [broadcast, cache_file])
    _write(out, delivery.decode(broadcast.read_bytes(), cache_file.read_bytes(), file))


@command.command()
@with_option_groups
def check(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...")],
    engine_options: EngineOptions,
    log_options: LogOptions,
    rounds: Annotated[int, typer.Option(min=1, help="Rounds to sample.")] = 5,
    file_size: Annotated[int, typer.Option(min=1, metavar="BYTES", help="Each made-up payload.")] = 1 << 20,
    chunks: Chunks = _CHUNKS,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same rounds and payloads.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Send sampled rounds of a log as real bytes, decode for every user, and compare with the formula.

    The placements are those of the first --policy. A user who asks for several files in a round gets them
    all from one cache, so the formula to compare with is then the layered one.
    """
    import orjson

    from codedcache.delivery.formats.placement import MAX_CHUNKS
    from codedcache.delivery.trial import run_trial, sample_rounds
    from codedcache_cli.output.delivery_text import check_report, format_check

    settings = engine_options.settings(seats=log_options.seats)
    require_count("chunks", chunks, MAX_CHUNKS)
    with log_options.open(logs, settings) as log:
        samples, total = sample_rounds(settings, log.batches(), rounds, seed)
    if not samples:
        raise InputError("the log has no requests")
    trials = {}
    with progress("Delivering", len(samples)) as advance:
        for number, record, requests in samples:
            trials[number] = run_trial(record, requests, file_size=file_size, chunks=chunks, seed=seed)
            advance(1)
    report = check_report(settings, trials, total, file_size=file_size, chunks=chunks, seed=seed)
    print(orjson.dumps(report).decode() if as_json else format_check(report))


def _cache_to_refill(path: Path) -> bytes | None:
    """The cache at `path`, if it is of any use. Any other kind of file is refused, not replaced."""
    from codedcache.delivery.formats.cache import Cache
    from codedcache.delivery.formats.container import DamagedError

    if is_standard_output(path) or not path.is_file() or not (previous := path.read_bytes()):
        return None
    try:
        Cache.from_bytes(previous)
    except DamagedError as error:
        note(f"Filling {path} from scratch, as {error}.")
        return None
    except InputError as error:
        raise InputError(f"will not replace {path}: {error}") from None
    return previous


def _write(path: Path, data: bytes, detail: str = "") -> None:
    with result_file(path) as stream:
        stream.write(data)
    note(f"Wrote {len(data):,} bytes to {path}{detail}.")
