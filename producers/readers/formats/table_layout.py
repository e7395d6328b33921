"""Work out a table's separator, header and columns from its first lines."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from codedcache.errors import InputError
from producers.readers.formats.columns import (
    BLANKS,
    EDGE_ROLES,
    HOST_NAMES,
    Roles,
    host_is_client,
    is_client_address,
    simplified,
)
from producers.readers.options import ReadOptions

UNIT_SEPARATOR = "\x1f"
"""Stands in for a separator that is not one byte, and is the separator of a table with one column."""

_SEPARATORS = (",", "\t", ";", "::", "|")
_MAX_COLUMNS = 1000
_MAX_TITLE_LINES = 20
W3C_HEADER = "#Fields:"
_RATING_COLUMNS = ("user", "file", "rating", "time")
_RATING = re.compile(r"\d+ \d+ [0-5]([.,]\d+)? (?P<time>\d+)")


@dataclass(frozen=True)
class TableLayout:
    separator: str
    places: dict[str, int]
    """The column of each role, from 0."""
    names: Sequence[str] = ()
    """Empty if there is no header."""
    header_line: int = 0
    """The count of lines down to the header, itself included."""
    movielens: bool = False
    directives: bool = False
    """Whether a line that starts with # is no row."""


def _split_line(line: str, separator: str) -> list[str]:
    try:
        one_letter = line.replace(separator, UNIT_SEPARATOR)
        fields = next(csv.reader([one_letter], delimiter=UNIT_SEPARATOR, skipinitialspace=True))
    except csv.Error:
        return []
    return [field.replace(UNIT_SEPARATOR, separator).strip() for field in fields[:_MAX_COLUMNS]]


def _split_header(line: str, separator: str) -> list[str]:
    """A name may have the separator inside brackets, as in `op [read, write]`."""
    names: list[str] = []
    for name in _split_line(line, separator):
        is_open = names and any(names[-1].count(a) > names[-1].count(b) for a, b in ("[]", "()"))
        if (
            is_open
            and len(names[-1]) < 200
            and line.count("[") + line.count("(") == line.count("]") + line.count(")")
        ):
            names[-1] += f"{separator} {name}"
        else:
            names.append(name)
    return names


def find_layout(name: str, lines: Sequence[str], roles: Roles, options: ReadOptions) -> TableLayout:
    if options.header is not False and (w3c := _w3c_layout(name, lines, roles)):
        return _with_filled_user(w3c, lines, roles)
    separators = _SEPARATORS if options.separator is None else (options.separator,)
    separator, rows = _by_shape(lines, separators)
    ratings = not options.header and "time" in roles.usual and _are_ratings(list(rows.values()), separator)
    # The line that names the most roles is the header, and any above it are titles.
    headers = [] if options.header is False else list(_possible_headers(lines, separators, roles))
    _, layout = max(headers, key=lambda header: header[0], default=(0, None))
    if layout is not None and (not ratings or layout.separator == separator):
        file = layout.names[layout.places["file"]]
        if layout.names.count(file) > 1 and not roles.given.get("file", "").isdecimal():
            raise InputError(f"{name}: two columns are named {file!r}: {roles.advice}")
        return _with_filled_user(layout, lines, roles)
    if ratings and not roles.missing(_RATING_COLUMNS):
        return TableLayout(separator, roles.assign(_RATING_COLUMNS), movielens=True)
    first = next(iter(rows.values()))
    if roles.missing(first):
        spaced = "time" in roles.usual and len(first) == 1 and " " in first[0]
        if spaced and options.separator is None and _is_number(roles.given.get("file", "")):
            return find_layout(name, lines, roles, replace(options, separator=" "))
        hint = "; if spaces part the cells, give --separator ' '" if spaced else ""
        raise InputError(f"{name}: {roles.complaint(first)}{hint}")
    if options.header or (options.header is None and _stands_out(list(rows.values()))):
        return TableLayout(separator, roles.assign(first), first, next(iter(rows)))
    if roles.missing(unnamed := [""] * len(first)):
        raise InputError(f"{name}: no header was found, so give the columns by number")
    return TableLayout(separator, roles.assign(unnamed))


def _w3c_layout(name: str, lines: Sequence[str], roles: Roles) -> TableLayout | None:
    """IIS and CloudFront name their columns in a directive, with spaces whatever parts the fields."""
    for number, line in enumerate(lines, 1):
        if line.startswith(W3C_HEADER):
            names = line.removeprefix(W3C_HEADER).split()
            if roles.missing(names):
                raise InputError(f"{name}: {roles.complaint(names)}")
            separator = "\t" if any("\t" in row for row in lines[number:]) else " "
            return TableLayout(separator, roles.assign(names), names, number, directives=True)
    return None


def _with_filled_user(layout: TableLayout, lines: Sequence[str], roles: Roles) -> TableLayout:
    rows = [
        dict(zip(layout.names, _split_line(line, layout.separator), strict=False))
        for line in lines[layout.header_line :]
    ]
    filled = {name for row in rows for name, field in row.items() if field not in BLANKS}
    hosts = [name for name in layout.names if simplified(name) in HOST_NAMES]
    sites = [name for name in hosts if _are_sites({row.get(name, "") for row in rows}, len(rows))]
    hidden = () if host_is_client(layout.names) else sites
    return replace(layout, places=roles.assign(layout.names, filled, hidden))


def _are_sites(hosts: set[str], rows: int) -> bool:
    """Clients have addresses among them, or bare machine names, or are many."""
    if len(hosts) == 1 < rows:
        return not any(map(is_client_address, hosts))
    return len(hosts) <= 10 and not any(map(is_client_address, hosts)) and any("." in host for host in hosts)


def _possible_headers(
    lines: Sequence[str], separators: Sequence[str], roles: Roles
) -> Iterator[tuple[int, TableLayout]]:
    """Each line that names the file column, with the count of roles that it names."""
    usual = {role: names for role, names in roles.usual.items() if role not in EDGE_ROLES}
    by_name = Roles(usual, {role: word for role, word in roles.given.items() if not _is_number(word)})
    optional = _is_number(roles.given.get("file", ""))
    for number, line in enumerate(lines, 1):
        for separator in [separator for separator in separators if separator in line] or [UNIT_SEPARATOR]:
            names = _split_header(line, separator)
            # Where a header is optional, `clip.ts` is likelier a file than a nested key for the time.
            named = len(by_name.assign(["" if optional and "." in name else name for name in names]))
            if not named or roles.missing(names):
                continue
            places = roles.assign(names)
            layout = TableLayout(
                separator, places, names, number, simplified(names[places["file"]]) == "movieid"
            )
            if (
                named > 1
                or "file" in by_name.given
                or not _may_be_chance(layout, lines, "file" in roles.given)
            ):
                yield named, layout


def _is_number(word: str) -> bool:
    return word.replace("+", "").isdecimal()


def _may_be_chance(layout: TableLayout, lines: Sequence[str], header_optional: bool) -> bool:
    """Whether a line with just one known name may be a title, or a row whose id happens to be `item`."""
    above = [line for line in lines[: layout.header_line - 1] if line.strip()]
    below = [line for line in lines[layout.header_line :] if line.strip()]
    if above and (header_optional or len(above) > _MAX_TITLE_LINES):
        return True
    if len(layout.names) == 1:
        return len(below) > 1 and any(all(mark in line for line in below) for mark in _SEPARATORS)
    last_above = _split_line(lines[layout.header_line - 2], layout.separator) if above else []
    return len(last_above) == len(layout.names) and all(last_above)


def _by_shape(lines: Sequence[str], separators: Sequence[str]) -> tuple[str, dict[int, list[str]]]:
    """The separator that most lines have, and those lines' fields by line number."""
    filled = {number: line for number, line in enumerate(lines, 1) if line.strip()}
    separator = max(separators, key=lambda mark: (sum(mark in line for line in filled.values()), mark != ","))
    having = {number: line for number, line in filled.items() if separator in line}
    if 2 * len(having) < len(filled):
        separator, having = UNIT_SEPARATOR, filled
    return separator, {number: _split_line(line, separator) for number, line in having.items()}


def _are_ratings(rows: Sequence[Sequence[str]], separator: str) -> bool:
    """MovieLens has no header before its 20M edition: user, movie, a rating up to 5, and epoch seconds."""
    matches = [_RATING.fullmatch(" ".join(fields).strip()) for fields in rows if any(fields)]
    digits = 1 if separator == "::" else 9
    return (
        2 * sum(match is not None and len(match["time"]) >= digits for match in matches) >= len(matches) > 0
    )


def _stands_out(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row has no digit above a column in which every field starts with one."""
    first, *below = rows
    return not any(field[:1].isdigit() for field in first) and any(
        below and name and all(fields[place:] and fields[place][:1].isdigit() for fields in below)
        for place, name in enumerate(first)
    )
