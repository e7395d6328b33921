"""Amounts in files or in bytes, as people write and read them."""

import re
from decimal import Decimal

from codedcache.errors import InputError

FILES, BYTES = "files", "bytes"

_PREFIXES = "kMGTP"
_BYTES_IN = {"B": 1} | {
    f"{prefix}{binary}B".upper(): base**power
    for power, prefix in enumerate(_PREFIXES, 1)
    for binary, base in (("", 1000), ("i", 1024))
}
_AMOUNT = re.compile(r"([0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30}) ?([A-Za-z]+)")


def parse_cache(text: str) -> tuple[float, str]:
    """A cache's size and its unit.

    >>> parse_cache("2.5"), parse_cache("100MB"), parse_cache("1 KiB")
    ((2.5, 'files'), (100000000, 'bytes'), (1024, 'bytes'))
    """
    try:
        return float(text), FILES
    except ValueError:
        found = _AMOUNT.fullmatch(text.strip())
    if not found:
        raise InputError(
            f"cache must be a number of files, like 10, or of bytes, like 100MB, not {text!r:.60}"
        )
    number, unit = found.groups()
    # Mb is a megabit to the people who run networks, so it is not taken for a megabyte.
    if unit.upper() not in _BYTES_IN or (unit.endswith("b") and not unit.islower()):
        raise InputError(
            f"cache has the unknown unit {unit!r:.20}: use B, kB, MB, GB, TB, KiB, MiB, GiB or TiB"
        )
    return int(Decimal(number) * _BYTES_IN[unit.upper()]), BYTES


def format_bytes(amount: float, digits: int = 3) -> str:
    """
    >>> format_bytes(999), format_bytes(999_999), format_bytes(-25_400_000)
    ('999 B', '1 MB', '-25.4 MB')
    """
    amount = float(f"{amount:.{digits}g}")
    power = sum(abs(amount) >= 1000**power for power in range(1, len(_PREFIXES) + 1))
    return f"{amount / 1000**power:,.{max(digits, 6)}g} {_PREFIXES[power - 1] if power else ''}B"
