"""From nginx's `log_format` or Apache's `LogFormat` to patterns."""

import re
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.lines.known import LineFormat

MAX_LENGTH = 10_000
MAX_VARIABLES = 200

_VARIABLES = {
    "file": "request_uri uri document_uri",
    "request": "request",
    "user": "remote_addr realip_remote_addr proxy_protocol_addr http_x_real_ip http_cf_connecting_ip "
    "http_true_client_ip",
    "forwarded": "http_x_forwarded_for proxy_add_x_forwarded_for",
    "time": "msec time_iso8601 time_local time",
    "method": "request_method",
    "status": "status first_status",
    "size": "body_bytes_sent bytes_sent sent_http_content_length",
}
"""The variables that can play each role, best first."""
_DIRECTIVES = {
    **dict.fromkeys("ha", "remote_addr"),
    **dict.fromkeys("vV", "host"),
    **dict.fromkeys("bB", "body_bytes_sent"),
    **{"u": "remote_user", "r": "request", "m": "request_method", "U": "uri", "q": "query_string"},
    **{"s": "first_status", "O": "bytes_sent", "H": "server_protocol", "t": "time"},
}
_HEADERS = {"i": "http_", "o": "sent_http_", "C": "cookie_"}
_SHAPES = {"status": "[0-9]{1,3}|-", "size": "[0-9]+|-", "method": "[-A-Za-z_]*"}

_DIRECTIVE_WORD = re.compile(r"(?:log_format\s++[^\s'\"]++|LogFormat)\s++", re.IGNORECASE)
_ESCAPE_WORD = re.compile(r"escape=\w++\s++")
_PIECE = re.compile(r"""(?:\s|\\\n|#[^\n]*+\n)*+(?:'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)")""", re.DOTALL)
_NGINX = re.compile(r"\$(?:\{(\w++)\}|(\w++))", re.ASCII)
_APACHE = re.compile(r"%%|%[<>!,0-9]{0,40}+(?:\{([^{}]*+)\})?[<>]?(\^t[io]|[A-Za-z])")
_WHOLE_URL = re.compile(r"\$uri\$is_args\$(?:args|query_string)\b")


class _Field(NamedTuple):
    name: str
    words: int = 1
    """How many words it is known to have."""


@lru_cache(maxsize=16)
def compile_log_format(text: str) -> tuple[LineFormat, ...]:
    """An exact pattern, and a looser one for lines in which a field has spaces but no quotes."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"--log-format is longer than {MAX_LENGTH:,} characters")
    template = _unquoted(text.encode(errors="replace").decode().strip()).strip()
    parts = _nginx_parts(template) if _NGINX.search(template) else _apache_parts(template)
    names = [part.name for part in parts if isinstance(part, _Field)]
    if len(names) > MAX_VARIABLES:
        raise InputError(f"--log-format has over {MAX_VARIABLES} variables")
    groups = {name: f"v{place}" for place, name in enumerate(dict.fromkeys(names))}
    for role, fitting in _VARIABLES.items():
        if best := next((name for name in fitting.split() if name in groups), None):
            groups[best] = role
    # $uri is the path after any rewriting, so the request line says more.
    if "request" in groups and "request_uri" not in groups:
        groups = {name: "path" if group == "file" else group for name, group in groups.items()}
    labels = tuple((group, name) for name, group in groups.items())
    # A time in front would be taken off as a prefix.
    last = not names or groups[names[0]] != "time"
    formats = tuple(
        LineFormat("--log-format", _pattern(parts, groups, lax), loose=lax and last, labels=labels)
        for lax in (False, True)
    )
    try:
        for line_format in formats:
            pl.Series([""]).str.contains(line_format.pattern)
    except pl.exceptions.PolarsError:
        raise InputError(
            "--log-format is too intricate to match: cut it off after the last field needed"
        ) from None
    return formats


def _unquoted(text: str) -> str:
    """The string itself, from a directive or from quoted pieces as a configuration file has them."""
    start = 0
    for word in (_DIRECTIVE_WORD, _ESCAPE_WORD):
        if found := word.match(text, start):
            start = found.end()
    pieces, end = [], start
    while found := _PIECE.match(text, end):
        pieces.append(found[1] or found[2] or "")
        end = found.end()
    rest = text[end:].strip()
    # In `"$a" "$b"` the quotes are the log's own.
    own_quotes = not start and text.startswith('"') and (len(pieces) > 1 or " " not in "".join(pieces))
    if pieces and not own_quotes and (start or re.fullmatch(r";?|[-\w]+", rest)):
        text = "".join(pieces)
    elif start:
        text = text[start:].removesuffix(";")
    return re.sub(r"\\\n|\\(.)", lambda mark: {"t": "\t", "n": ""}.get(mark[1], mark[1] or ""), text)


def _nginx_parts(template: str) -> list[str | _Field]:
    split = _NGINX.split(_WHOLE_URL.sub("$request_uri", template))
    parts: list[str | _Field] = [split[0]]
    for braced, bare, literal in zip(split[1::3], split[2::3], split[3::3], strict=True):
        name = (braced or bare).lower()
        parts += [_Field(name, 2 if name == "time_local" else 1), literal]
    return parts


def _apache_parts(template: str) -> list[str | _Field]:
    parts: list[str | _Field] = [""]
    end = 0
    for found in _APACHE.finditer(template):
        argument, letter = found.groups()
        literal, end = f"{parts.pop()}{template[end : found.start()]}", found.end()
        before = parts[-1] if parts and isinstance(parts[-1], _Field) else _Field("")
        if letter is None:
            parts.append(f"{literal}%")
        elif letter == "q" and before.name == "uri" and not literal:
            parts[-1:] = [_Field("request_uri"), ""]
        elif letter == "t" and argument and before.name == "time" and literal in ("", " ", ".", "T", "\t"):
            # A time is often put together from several directives.
            parts[-1:] = [_Field("time", before.words + (literal + argument).count(" ")), ""]
        elif letter == "t":
            parts += [literal, _Field("time", argument.count(" ") + 1 if argument else 2), ""]
        elif letter in _HEADERS and argument:
            parts += [literal, _Field(_HEADERS[letter] + argument.lower().replace("-", "_")), ""]
        else:
            name = "status" if letter == "s" and ">" in found[0] else _DIRECTIVES.get(letter, found[0])
            parts += [literal, _Field(name), ""]
    return [*parts[:-1], f"{parts[-1]}{template[end:]}"]


def _pattern(parts: list[str | _Field], groups: dict[str, str], lax: bool) -> str:
    """`parts` has text and fields by turns, with text at both ends."""
    pattern, unused = "^", dict(groups)
    for place, part in enumerate(parts):
        if isinstance(part, str):
            pattern += "".join(
                " +" if run[0] == " " else _escaped(run) for run in re.findall(r" +|[^ ]", part)
            )
            continue
        after = str(parts[place + 1])[:1] or (" " if place + 2 == len(parts) else "")
        group = unused.pop(part.name, None)
        shape = _shape(part, groups[part.name], after, lax)
        if place > 1 and not parts[place - 1] and group in ("file", "path"):
            shape = f"/{shape}"
        pattern += f"(?<{group}>{shape})" if group else f"(?:{shape})"
    return pattern + ("(?:[ \t]|$)" if not parts[-1] else "")


def _shape(field: _Field, group: str, after: str, lax: bool) -> str:
    """What a field may hold, given the character that follows it."""
    if group in _SHAPES:
        return _SHAPES[group]
    if after == '"':
        return ".*?" if lax else r'(?:[^"\\]|\\.)*'
    if group == "request" and after in ("", " "):
        return "[^ ]+ [^ ]+(?: HTTP/[0-9.x]+)?|-"
    if group == "time" and after not in ("]", "\t", "|"):
        return ".+?" if lax else " +".join(["[^ \t]+?"] * field.words)
    if after not in ("", " "):
        # An IPv6 address has colons of its own.
        return "[^ ]*" if after == ":" else f"[^{_escaped(after)}{' ' * (group == 'user')}]*"
    if group in ("user", "file", "path"):
        return "[^ \t]+"
    if not after:
        return "[^ /]*"
    # nginx lists the upstreams that it tried with commas and colons.
    return ".*?" if lax else "[^ ]*(?:(?:,| :) [^ ]+)*"


def _escaped(character: str) -> str:
    return f"\\x{{{ord(character):x}}}"
