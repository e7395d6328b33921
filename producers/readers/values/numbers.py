"""Numbers as spreadsheets write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
import unicodedata

DECIMAL_MARKS = ("point", "comma")

_GROUPING = " '\N{RIGHT SINGLE QUOTATION MARK}"


def _way(decimal: str, grouping: str) -> tuple[re.Pattern[str], dict[int, int | None]]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+"
    shape = re.compile(rf"[+-]?(?:\d*|{grouped})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?")
    return shape, str.maketrans(decimal, ".", grouping)


_WAYS = {"point": _way(".", "," + _GROUPING), "comma": _way(",", "." + _GROUPING)}


def number_readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that makes it a finite number."""
    # This makes full-width digits and no-break spaces plain.
    text = unicodedata.normalize("NFKC", text)
    readings = {}
    for way, (shape, plain) in _WAYS.items():
        if shape.fullmatch(text):
            try:
                number = float(text.translate(plain))
            except ValueError:
                continue
            if math.isfinite(number):
                readings[way] = number
    return readings
