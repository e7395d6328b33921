"""Decode JSON as logs have it, which is not always by the standard."""

import re
from contextlib import suppress
from typing import Any

import orjson

# A string is matched whole, even one that is never closed, so no byte is looked at twice.
_STRING_OR_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?Infinity|NaN')
_ESCAPE = re.compile(r"\\(?:x([0-9A-Fa-f]{2})|.)")


def decoded(text: str) -> Any:
    """None if it is not JSON. The commas and brackets of an array written an object to a line go."""
    text = text.strip().removesuffix(",")
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    # Python writes NaN for a missing number, and nginx writes \x22 unless it is told escape=json.
    text = _STRING_OR_NAN.sub(lambda found: found[1] or "null", text)
    text = _ESCAPE.sub(lambda found: f"\\u00{found[1]}" if found[1] else found[0], text)
    for attempt in (text, text.removeprefix("[").removesuffix("]")):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(attempt)
    return None


def as_line(value: str | dict[str, Any] | None) -> str:
    """What an envelope holds, as the line that it was."""
    if isinstance(value, str):
        return value.strip()
    try:
        return orjson.dumps(value).decode()
    except orjson.JSONEncodeError:
        return "{"


def as_texts(role: str, values: list[Any]) -> list[str | None]:
    kinds = set(map(type, values))
    if kinds == {str}:
        return values
    if (kinds == {int} and role != "forwarded") or (kinds == {float} and role == "time"):
        return list(map(str, values))
    as_text = _AS_TEXT.get(role, _number_text)
    return [value if type(value) is str else as_text(value) for value in values]


def _number_text(value: object) -> str | None:
    if type(value) is int:
        return str(value)
    if type(value) is not float:
        return None
    if value.is_integer():
        # A larger number has lost digits, and might pass for another id.
        return str(int(value)) if abs(value) <= 2**53 else None
    return str(value)


def _stated_text(value: object) -> str | None:
    """A value of the wrong type is bad input, and must not pass for a missing one."""
    if value is None:
        return None
    if isinstance(value, list | dict):
        return "[...]" if isinstance(value, list) else "{...}"
    return _number_text(value) or orjson.dumps(value).decode()


def _size_text(value: object) -> str | None:
    # JSON's point is never a thousands separator, and a fourth decimal shows that.
    if type(value) is float and not value.is_integer():
        return f"{value}0" if len(str(value).partition(".")[2]) == 3 else str(value)
    return _stated_text(value)


def _header_text(value: object) -> str | None:
    """Caddy gives each header as a list."""
    return value[0] if type(value) is list and value and type(value[0]) is str else None


def _time_text(value: object) -> str | None:
    return str(value) if type(value) is float else _number_text(value)


_AS_TEXT = {"size": _size_text, "edge": _stated_text, "forwarded": _header_text, "time": _time_text}
