"""Tables with a row for each file: catalogs, and the movies files of MovieLens."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace

import polars as pl

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ID_LENGTH, MAX_SIZE
from producers.readers.formats.columns import CATALOG_ROLES, Roles
from producers.readers.formats.detection import parse_blocks
from producers.readers.formats.table import TableParser
from producers.readers.formats.table_layout import TableLayout, find_layout
from producers.readers.input.decoding import read_blocks
from producers.readers.input.sources import MOVIES, Source, find_sources
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import HARMLESS, Skip, SkipReport
from producers.readers.values.conventions import AmbiguityError, Convention
from producers.readers.values.numbers import DECIMAL_MARKS, number_readings
from producers.readers.values.sizes import NO_SIZE, ROUNDED, SizeReader

_HEADERLESS_MOVIE = re.compile(r"\d+(::|\|)[^|]*[^\d|.,][^|]*?\1")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_TOTALS_LEFT_OUT = "the row of totals was left out"
_UNSIZED_ROLES = replace(CATALOG_ROLES, given={"size": NO_COLUMN})


def read_catalog(
    path: str | os.PathLike[str],
    *,
    on_note: Callable[[str], None] = lambda _note: None,
    sizes: bool | None = None,
) -> Catalog:
    """Read a table with the column `file` and optionally `weight` and `size`, or a MovieLens movies file.

    A row that cannot be read is an InputError, since a catalog with a file missing is another catalog.
    So is a bad size if `sizes` is True. By default it costs the catalog its sizes, with a note. False reads
    no sizes.
    """
    skips = SkipReport(encoding_advice="save the catalog as UTF-8")
    with ExitStack() as archives:
        source, *others = find_sources(path, ReadOptions().max_expansion, archives, MOVIES)
        if others:
            raise InputError(f"{os.fspath(path)} holds several files: name the catalog itself")
        rows, layout = _read_table(source, _UNSIZED_ROLES if sizes is False else CATALOG_ROLES, skips)
    name = source.name
    too_long = pl.when(pl.col("file").str.len_chars() > MAX_ID_LENGTH).then(pl.lit(Skip.LONG_ID.value))
    no_file = pl.when(pl.col("file").is_null()).then(pl.lit(Skip.NO_FILE.value))
    rows = rows.with_columns(skip=pl.coalesce("skip", no_file, too_long))
    if len(faults := rows.filter(~pl.col("skip").is_in(HARMLESS))):
        raise InputError(f"{name}, line {faults['line'][0]}: {faults['skip'][0]}")
    skips.skip(name, rows.drop_nulls("skip"))
    rows = rows.filter(pl.col("skip").is_null())
    if not len(rows):
        raise InputError(f"{name} lists no files")
    if len(repeats := rows.filter(~pl.col("file").is_first_distinct())):
        raise InputError(f"{name}, line {repeats['line'][0]}: {repeats['file'][0]!r} is listed twice")
    files, weights, stated = rows["file"].to_list(), None, None
    if "weight" in rows.columns and rows["weight"].count():
        weights = _weights(name, rows, layout.separator)
    elif (
        len(list(filter(None, layout.names))) > 1 + ("size" in layout.places) and "title" not in layout.places
    ):
        skips.remark(name, "the catalog has no weights, which belong in a column named `weight`")
    if weights and _ends_in_total(files, weights):
        skips.remark(f"{name}, line {rows['line'][-1]}", _TOTALS_LEFT_OUT)
        del files[-1], weights[-1]
    if "size" in rows.columns:
        try:
            stated = _sizes(name, rows.head(len(files)), skips)
        except InputError as error:
            if sizes:
                raise
            skips.remark("No sizes", str(error))
    if stated and not weights and _ends_in_total(files, [size or 0 for size in stated]):
        skips.remark(f"{name}, line {rows['line'][-1]}", _TOTALS_LEFT_OUT)
        del files[-1], stated[-1]
    for note in skips.notes():
        on_note(note)
    return Catalog(files, weights, stated)


def read_titles(source: Source, skips: SkipReport) -> Iterable[tuple[str, str]]:
    """Titles are only shown, so a movies file that cannot be read stops nothing."""
    try:
        rows, _ = _read_table(source, _UNSIZED_ROLES, SkipReport())
    except InputError as error:
        skips.remark("No titles", str(error))
        return []
    if "title" not in rows.columns:
        return []
    rows = rows.filter(pl.col("skip").is_null()).drop_nulls(["file", "title"])
    return zip(rows["file"].to_list(), rows["title"].to_list(), strict=True)


def _read_table(source: Source, roles: Roles, skips: SkipReport) -> tuple[pl.DataFrame, TableLayout]:
    layouts = []

    def choose(lines: Sequence[str]) -> TableParser:
        first = next((line for line in lines if line.strip()), None)
        if first is None:
            raise InputError(f"{source.name} starts with {len(lines)} empty lines")
        if movie := _HEADERLESS_MOVIE.match(first[:1000]):
            layouts.append(TableLayout(movie[1], {"file": 0, "title": 1}))
        else:
            layouts.append(find_layout(source.name, lines, roles, ReadOptions()))
        return TableParser(source.name, layouts[0], skips)

    frames = [fields for _, fields in parse_blocks(read_blocks(source, None, skips), choose)]
    if not frames:
        raise InputError(f"{source.name} is empty")
    return pl.concat(frames, how="diagonal"), layouts[0]


def _weights(name: str, rows: pl.DataFrame, separator: str) -> list[float]:
    texts = rows["weight"]
    numbers = texts.cast(pl.Float64, strict=False)
    # Where semicolons part the fields, the point in 2.000 may well mark thousands.
    if numbers.has_nulls() or separator == ";":
        marks = Convention(DECIMAL_MARKS, None, "write the weights with no thousands separators, like 1234.5")
        try:
            values = marks.settle({text: number_readings(text) for text in texts.drop_nulls()})
        except AmbiguityError as error:
            raise InputError(f"{name}, line {rows.filter(weight=error.text)['line'][0]}: {error}") from None
        numbers = pl.Series([values.get(text) for text in texts], dtype=pl.Float64)
    if len(bad := rows.filter(~(numbers.is_finite() & (numbers >= 0)).fill_null(False))):
        shown = (bad["weight"][0] or "")[:40]
        raise InputError(
            f"{name}, line {bad['line'][0]}: the weight must be a number, 0 or more, not {shown!r}"
        )
    return numbers.to_list()


def _sizes(name: str, rows: pl.DataFrame, skips: SkipReport) -> list[int | None] | None:
    reader = SizeReader(None, "write the sizes with no thousands separators, like 1234")
    try:
        sizes = reader.sizes(rows["size"])
    except AmbiguityError as error:
        raise InputError(f"{name}, line {rows.filter(size=error.text)['line'][0]}: {error}") from None
    if len(bad := rows.filter(sizes == NO_SIZE)):
        raise InputError(
            f"{name}, line {bad['line'][0]}: the size must be blank or a whole number of bytes "
            f"from 0 to {MAX_SIZE:,}, not {bad['size'][0][:40]!r}"
        )
    if reader.rounded:
        skips.remark(f"{name}, line {rows.filter(size=reader.rounded)['line'][0]}", ROUNDED)
    return sizes.to_list() if sizes.count() else None


def _ends_in_total(files: Sequence[str], amounts: Sequence[float]) -> bool:
    return (
        len(files) > 1
        and _TOTAL.fullmatch(files[-1]) is not None
        and math.isclose(amounts[-1], sum(amounts[:-1]), rel_tol=1e-3)
    )
