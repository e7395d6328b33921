"""Tell a log's format from its first lines."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.access_log import AccessLogParser, is_access_line
from producers.readers.formats.columns import log_roles
from producers.readers.formats.fields import Parser
from producers.readers.formats.json_lines import JsonLinesParser, is_json_line
from producers.readers.formats.table import TableParser
from producers.readers.formats.table_layout import find_layout
from producers.readers.input.decoding import TextBlock
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import SkipReport

HEAD_LINES = 100
"""The format, and a table's header, must show within this many lines."""


def choose_parser(name: str, lines: Sequence[str], options: ReadOptions, skips: SkipReport) -> Parser:
    roles = log_roles(options)
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError(f"{name} starts with {len(lines)} empty lines")
    if 2 * sum(map(is_json_line, filled)) >= len(filled):
        return JsonLinesParser(name, roles)
    access_log = AccessLogParser(sized=options.size_column != NO_COLUMN)
    by_columns = options.separator is not None or set(roles.given.values()) - {NO_COLUMN}
    if not by_columns and 2 * sum(map(is_access_line, filled)) >= len(filled):
        return access_log
    try:
        layout = find_layout(name, lines, roles, options)
    except InputError:
        if any(map(is_json_line, filled)):
            return JsonLinesParser(name, roles)
        if any(map(is_access_line, filled)):
            if by_columns:
                raise InputError(f"{name} is an access log, which has no columns to choose") from None
            return access_log
        if filled[0].strip() in ("[", "{", "[{"):
            raise InputError(
                f"{name} is indented JSON: put one object on each line, as `jq -c` does"
            ) from None
        raise
    if not layout.names and not layout.movielens and options.header is None:
        skips.remark(name, "the first row was read as a request; give --header if it names the columns")
    for role in ("file", "time"):
        if (
            role not in roles.given
            and len(roles.candidates(role, layout.names)) > 1
            and role in layout.places
        ):
            chosen = layout.names[layout.places[role]]
            skips.remark(
                name, f"the column {chosen!r} was taken as the {role}; --{role}-column picks another"
            )
    return TableParser(name, layout, skips)


def parse_blocks(
    blocks: Iterable[TextBlock], choose: Callable[[list[str]], Parser]
) -> Iterator[tuple[Parser, pl.DataFrame]]:
    """Choose a parser by the first lines, and run it on all. A blank file gives nothing."""
    parser, head = None, b""
    for block in blocks:
        if parser is None:
            head += block.data
            block = TextBlock(head, 1, block.last)
            if head.count(b"\n") < HEAD_LINES and not block.last:
                continue
            if block.last and not head.strip():
                return
            parser, head = choose(block.head(HEAD_LINES)), b""
        if has_work(parser, block):
            yield parser, parser.parse(block)


def has_work(parser: Parser, block: TextBlock) -> bool:
    return bool(block.data) or (block.last and isinstance(parser, TableParser) and parser.holds_lines)
