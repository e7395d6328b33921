"""The date and the zone in a written time. A log has few distinct ones, so they are read one by one."""

import re
from contextlib import suppress
from datetime import date

import polars as pl

from producers.readers.options import DATE_ORDERS

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII)
# Names with several meanings, such as CST, IST and BST, are left out on purpose.
_ZONE_HOURS = {
    **dict.fromkeys(["Z", "UT", "UTC", "GMT", "WET"], 0),
    **{"WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def spelled_out(dates: pl.Series) -> pl.Expr:
    """In a column of dates, 20240301 and a spreadsheet's day 45352 are both 2024-03-01, not seconds."""
    text = pl.col(dates.name)
    if not dates.str.contains(r"^([0-9]{8}|[0-9]{5}([.,][0-9]+)?)$").any():
        return text
    days = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    since_1970 = pl.when(days.is_between(20_000, 80_000)).then(days - (_EPOCH - _SPREADSHEET_EPOCH).days)
    moment = (since_1970 * 86_400_000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
    return pl.coalesce(
        moment.dt.to_string("%F %T%.3f").str.strip_suffix(" 00:00:00.000"),
        text.str.replace(r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])$", "${1}-${2}-${3}"),
    )


def are_day_numbers(times: pl.Series) -> bool:
    """Whether all lie between a spreadsheet's 1990 and 2050. As seconds, they would all be in one morning."""
    for part in (times.head(20), times):
        days = part.drop_nulls().str.replace(",", ".").cast(pl.Float64, strict=False)
        if 2 * days.count() < len(days) or not days.is_between(32_874, 55_000).all():
            return False
    return times.count() > 0


def date_readings(text: str) -> dict[str, float]:
    """Days since 1970 under each order of day, month and year that makes `text` a date."""
    text = _WEEKDAY.sub("", text.lower())
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    year_first = len(first) == 4 and first.isdigit()
    if first in _MONTHS:
        certain = "mdy"
    elif year_first:
        certain = "ymd"
    # Nobody puts the month first in a date with points.
    elif second in _MONTHS or (f"{first}.{second}.{third}" == text and len(third) == 4):
        certain = "dmy"
    else:
        return {order: days for order in DATE_ORDERS if (days := _days(parts, order)) is not None}
    days = _days(parts, certain)
    return {} if days is None else dict.fromkeys(DATE_ORDERS, days)


def _days(parts: list[str], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) in (2, 4) and len(day) <= 2:
        with suppress(ValueError, OverflowError):
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            return (date(century + int(year), _MONTHS.get(month) or int(month), int(day)) - _EPOCH).days
    return None


def zone_seconds(text: str) -> int | None:
    """How far the zone is ahead of UTC, if its name says."""
    if offset := _OFFSET.fullmatch(text):
        sign, hours, minutes = offset.groups()
        return int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    return _ZONE_HOURS[text] * 3600 if text in _ZONE_HOURS else None
