"""`codedcache paper`: run the paper's experiments."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.settings import MAX_TRACKED
from codedcache_cli.commands.generate import ZIPF_EXPONENT, ZIPF_FILES
from codedcache_cli.options.groups import with_option_groups
from codedcache_cli.options.log import LogOptions
from codedcache_cli.output.results import catalog_files, refuse_to_overwrite, require_folder, write_files
from codedcache_cli.output.terminal import note, printable, progress, table
from producers.readers.options import NO_COLUMN

if TYPE_CHECKING:
    from codedcache_cli.paper.claims import Check

MOST_JOBS = 8


@with_option_groups
def command(
    log: Annotated[
        str | None,
        typer.Argument(metavar="[LOG]", help="MovieLens, or any log. A file's requests are its popularity."),
    ] = None,
    *,
    catalog: Annotated[
        Path | None, typer.Option(help="In place of a log, a table of `file` and `weight`.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="FOLDER")] = Path("paper"),
    rounds: Annotated[int, typer.Option(help="Rounds in a trial.", min=20, max=100_000)] = 4000,
    seeds: Annotated[
        int, typer.Option(help="Trials of each setting, with seeds from 0.", min=1, max=100)
    ] = 5,
    max_files: Annotated[
        int, typer.Option(help="Keep only this many of the most popular files.", min=2, max=MAX_TRACKED)
    ] = 4000,
    jobs: Annotated[
        int | None,
        typer.Option(help=f"Trials at a time. By default one to a core, up to {MOST_JOBS}.", min=1, max=256),
    ] = None,
    log_options: LogOptions,
) -> None:
    """Repeat the paper's experiments, with its figures and claims.

    Requests are drawn from the popularity of LOG or --catalog. With neither, a Zipf law stands in.

    Example: codedcache paper ml-1m.zip
    """
    require_folder(out)
    whole, source, inputs = _popularity(log, catalog, log_options)
    # The figures get their names only after minutes of trials.
    for path in (out / "claims.txt", out / "results.json", *out.glob("*.png"), *out.glob("*.pdf")):
        refuse_to_overwrite(path, inputs)
    kept = _most_popular(whole, max_files)
    files = f"{len(kept):,} files" if kept is whole else f"the top {len(kept):,} of {len(whole):,} files"

    import orjson

    from codedcache_cli.paper.claims import claims
    from codedcache_cli.paper.figures import paper_figures
    from codedcache_cli.paper.plan import BY_CACHE, all_setups
    from codedcache_cli.paper.results import run_all

    if len(kept) <= (cache := BY_CACHE[-1].cache):
        raise InputError(
            f"the experiments try caches of up to {cache} files, so {len(kept)} files are too few"
        )
    jobs = jobs or min(os.cpu_count() or 1, MOST_JOBS)
    with progress("Trials", len(all_setups(rounds)) * seeds) as advance:
        results = run_all(kept, rounds, range(seeds), jobs, advance)
    text = _claims_text(
        f"Popularity: {source}, {files}. Rounds: {rounds:,}. Seeds: {seeds}.", claims(results)
    )
    numbers = {"v": 1, "source": source, "files": len(kept), "seeds": seeds, "experiments": results.totals()}
    figures = paper_figures(results, source, files)
    write_files(
        out, [("claims.txt", text.encode()), ("results.json", orjson.dumps(numbers)), *figures], inputs
    )
    print(text)
    print(
        printable(f"Wrote claims.txt, results.json and {len(figures) // 2} figures as PNG and PDF to {out}.")
    )


def _popularity(
    log: str | None, catalog: Path | None, options: LogOptions
) -> tuple[Catalog, str, list[str | Path]]:
    """The weights, what to call their source, and the files that they came from."""
    from producers import read_catalog
    from producers.workloads import zipf_catalog

    if log is not None and catalog is not None:
        raise InputError("give a log or --catalog, not both")
    if catalog is not None:
        weighted = read_catalog(catalog, on_note=note, sizes=False)
        if not any(weighted.weights or ()):
            raise InputError(f"{catalog} needs a `weight` column, with some weight above 0")
        return weighted, printable(catalog.name), [*catalog_files(catalog)]
    if log is None:
        note("With no log or --catalog, a Zipf law stands in for the paper's MovieLens 1M.")
        return zipf_catalog(ZIPF_FILES, ZIPF_EXPONENT), f"a Zipf stand-in with exponent {ZIPF_EXPONENT}", []
    # Only the files are counted, so a note on users would mislead.
    with replace(options, user_column=NO_COLUMN, seats=None, forwarded_user=False).open(log) as opened:
        counted = opened.most_requested(opened.total)
        if counted[0][1] == 1:
            raise InputError(
                f"{log} names each file only once, so it shows no popularity: is it a --catalog?"
            )
    name = "standard input" if log == "-" else printable(Path(log).resolve().name)
    return Catalog([file for file, _ in counted], [count for _, count in counted]), name, [log, *opened.paths]


def _most_popular(catalog: Catalog, count: int) -> Catalog:
    """TopRank's time and memory grow with the square of the files, and the paper has about 4,000."""
    if len(catalog) <= count:
        return catalog
    weights = catalog.weights or ()
    kept = sorted(range(len(catalog)), key=lambda place: -weights[place])[:count]
    share = sum(weights[place] for place in kept) / sum(weights)
    note(f"Keeping the {count:,} most popular files, which have {share:.1%} of the demand: see --max-files.")
    return Catalog([catalog.files[place] for place in kept], [weights[place] for place in kept])


def _claims_text(heading: str, claims: dict[str, list["Check"]]) -> str:
    rows = [
        row
        for claim, checks in claims.items()
        for row in (
            ["", "", "", ""],
            [claim, "", "", ""],
            *([f"  {one.what}", one.measured, f"{one.passes}/{len(one.low)}", one.verdict] for one in checks),
        )
    ]
    return (
        f"{heading}\n\n{table(['claim, and its checks', 'mean of the seeds', 'seeds', 'verdict'], rows)}\n\n"
        "Unless a check says otherwise, regret is against the oracle, and leaves out attack rounds.\n"
        "Misordered pairs end in different partitions with the less popular file ahead.\n"
        "A slope is regret per round. A check holds if it is true for every seed, and fails if for none.\n"
    )
