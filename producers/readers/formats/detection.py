"""Tell a log's format from its first lines."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.columns import log_roles
from producers.readers.formats.fields import Parser
from producers.readers.formats.lines.parser import JSON_LINES, LineParser
from producers.readers.formats.table import TableParser
from producers.readers.formats.table_layout import find_layout
from producers.readers.input.decoding import TextBlock
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip, SkipReport

HEAD_LINES = 100
"""The format, and a table's header, must show within this many lines."""
_REQUEST = re.compile(r"\b(?:GET|HEAD|POST|PUT|OPTIONS)\b")


def choose_parser(name: str, lines: Sequence[str], options: ReadOptions, skips: SkipReport) -> Parser:
    roles = log_roles(options)
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError(f"{name} starts with {len(lines)} empty lines")
    if options.log_format is not None:
        return LineParser(name, options)
    seen, requests, messages = _survey(filled)
    is_most = requests and 2 * (requests + messages) >= len(filled)
    if is_most and (JSON_LINES in seen or not _wants_table(roles.given, options, seen)):
        if options.separator is not None:
            skips.remark(name, f"--separator was not needed, since the format is known ({seen[0]})")
        return LineParser(name, options)
    try:
        layout = find_layout(name, lines, roles, options)
    except InputError as error:
        if requests or 2 * messages >= len(filled):
            return LineParser(name, options)
        gets = [" GET " in line or "=GET" in line or '"GET /' in line for line in filled]
        if 2 * sum(gets) >= len(filled):
            # Read as a table with no header, it would count every POST and 404.
            if _REQUEST.search(filled[0]):
                raise InputError(
                    f"{name} is in no known format: describe its lines with --log-format, as in "
                    "'$remote_addr [$time_local] \"$request\" $status'"
                ) from None
            raise InputError(f"{error}; or for a server's log, give its format with --log-format") from None
        if filled[0].strip() in ("[", "{", "[{"):
            raise InputError(
                f"{name} is indented JSON: put one object on each line, as `jq -c` does"
            ) from None
        raise
    if is_most:
        skips.remark(name, f"it was read as a table, but with no column flags it is read as {seen[0]}")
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


def _survey(lines: Sequence[str]) -> tuple[list[str], int, int]:
    """The formats of lines that stand alone, the lines in them, and the servers' own messages."""
    parser = LineParser(None, ReadOptions())
    fields = parser.parse(TextBlock("".join(f"{line}\n" for line in lines).encode(), 1, True))
    # An envelope round a line of no known format is still no row of a table.
    is_json = pl.Series([line.lstrip().startswith('{"') for line in lines])
    skips = fields.unique("line", keep="first", maintain_order=True)["skip"]
    requests = skips.is_null() | (is_json & (skips == Skip.UNKNOWN_FORMAT.value))
    seen = list(parser.seen) or [JSON_LINES]
    return seen, int(requests.sum()), int((skips == Skip.SERVER_MESSAGE.value).sum())


def _wants_table(given: Mapping[str, str], options: ReadOptions, seen: Sequence[str]) -> bool:
    """Columns may be picked from a known format as from a table, but Squid pads its own with spaces."""
    if "Squid" in seen or not set(given.values()) - {NO_COLUMN}:
        return False
    return options.separator is not None or not given.get("file", "1").replace("+", "").isdecimal()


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
