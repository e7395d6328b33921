"""`codedcache report`: draw the rows of a run."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from codedcache.errors import InputError
from codedcache_cli.output.results import require_folder, write_files
from codedcache_cli.output.terminal import note, printable, progress

if TYPE_CHECKING:
    from dashboards.report.rows import CellRows

DRAWN_CELLS = 8
PAGE = "report.html"


def command(
    rows: Annotated[
        list[str],
        typer.Argument(
            metavar="ROWS.jsonl...",
            help="Rows from `simulate --out` or `tail metrics`, compressed or not. - is standard input.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="FOLDER")] = Path("report"),
    cell: Annotated[
        list[str] | None, typer.Option(help="Report only this cell. Can be repeated.", metavar="NAME")
    ] = None,
) -> None:
    """Draw a run as an HTML page, with figures as PNG and PDF.

    The page is one file, and needs no network.

    Example: codedcache simulate log.csv --out rows.jsonl && codedcache report rows.jsonl
    """
    require_folder(out)
    cells, notes, inputs = _read(rows)
    for name in cell or ():
        if name not in cells:
            raise InputError(f"the rows have no cell {name!r}; they have {', '.join(map(repr, cells)):.200}")

    from dashboards.report.figures import cell_figures, file_prefixes
    from dashboards.report.page import report_page
    from dashboards.report.views import views_of

    views = {name: views_of(cells[name]) for name in dict.fromkeys(cell or sorted(cells))}
    files = [(PAGE, report_page([view for some in views.values() for view in some], notes))]
    drawn = list(views)
    if not cell and len(drawn) > DRAWN_CELLS:
        drawn = sorted(drawn, key=lambda name: -views[name][0]["requests"])[:DRAWN_CELLS]
        note(f"The page has all {len(views):,} cells, and the figures the {DRAWN_CELLS} busiest: see --cell.")
    with progress("Drawing", len(drawn)) as advance:
        for name, prefix in zip(drawn, file_prefixes(drawn), strict=True):
            files += cell_figures(views[name], prefix)
            advance(1)
    write_files(out, files, inputs)
    print(printable(f"Wrote {out / PAGE}, and {len(files) // 2} figures beside it as PNG and PDF."))


def _read(paths: list[str]) -> tuple[dict[str, "CellRows"], list[str], list[str | Path]]:
    from dashboards.report.rows import read_rows
    from producers import ReadOptions
    from producers.readers.input.decoding import TextBlock, read_blocks
    from producers.readers.input.sources import find_sources
    from producers.readers.skip_report import SkipReport

    def lines(blocks: Iterator[TextBlock], advance: Callable[[int], None]) -> Iterator[bytes]:
        for block in blocks:
            yield from (found := block.data.splitlines())
            advance(len(found))

    cells: dict[str, CellRows] = {}
    skips, notes = SkipReport(encoding_advice="save the rows as UTF-8"), []
    inputs: list[str | Path] = []
    with ExitStack() as archives, progress("Reading", None) as advance:
        for path in paths:
            for source in find_sources(path, ReadOptions.max_expansion, archives):
                inputs.append(source.path or path)
                notes += read_rows(source.name, lines(read_blocks(source, None, skips), advance), cells)
    notes += skips.notes()
    for line in notes:
        note(line)
    return cells, [printable(line) for line in notes], inputs
