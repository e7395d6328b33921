import pytest

from producers.readers.input import unpacking
from tests.producers.readers.reading import read, refused, skipped

MOMENT = 1710425130.0  # 2024-03-14 14:05:30 UTC


def times(save, *texts, **options):
    return [time for _, _, time in read(table(save, *texts), **options)]


def table(save, *texts):
    return save("file\ttime\n" + "".join(f"a\t{text}\n" for text in texts))


@pytest.mark.parametrize(
    "text",
    [
        *("1710425130", "1710425130000", "1710425130000000", "1710425130000000000", "1.71042513E+09"),
        *("1,710,425,130", "1710425130,0", "20240314140530", "20240314T140530Z"),
        *(
            "2024-03-14T14:05:30Z",
            "2024-03-14 14:05:30",
            "2024-03-14T19:35:30+05:30",
            "2024/3/14 14:05:30 UTC",
        ),
        *("2024-03-14 10:05:30-04", "2024-03-14T15:05:30.000+0100", "2024-03-14 14:05:30 +0000 UTC"),
        *("14/Mar/2024:07:05:30 -0700", "[14/Mar/2024:14:05:30 +0000]", "Thu, 14 Mar 2024 14:05:30 GMT"),
        *("Thu Mar 14 10:05:30 EDT 2024", "Thu Mar 14 14:05:30 2024", "March 14th, 2024 at 2:05:30 pm"),
        *("14.03.2024 14:05:30", "14/03/2024 14:05:30", "3/14/24 2:05:30 PM"),
    ],
)
def test_one_moment_in_many_spellings(save, text):
    assert times(save, text) == [MOMENT]


def test_date_and_clock_in_columns_of_their_own(save):
    assert read(save("date,time,url\n2024-03-14,14:05:30,/a\n")) == [(None, "/a", MOMENT)]


@pytest.mark.parametrize("text", ["45365", "20240314", "2024-03-14", "1710374400"])
def test_numbers_in_a_column_of_dates(save, text):
    assert read(save(f"file;date\na;{text}\nb;45365,5\n")) == [
        (None, "a", 1710374400),
        (None, "b", 1710417600),
    ]


def test_day_and_month_are_never_guessed(save):
    message = refused(table(save, "01/01/2024", "01/02/2024"))
    assert "line 3" in message and "'01/02/2024'" in message and "--date-order" in message
    assert times(save, "01/02/2024", date_order="dmy") == times(save, "2024-02-01")
    assert times(save, "01/02/2024", date_order="mdy") == times(save, "2024-01-02")
    assert "line 3" in refused(table(save, "13/01/2024", "01/13/2024"))


def test_a_much_later_line_settles_day_and_month(save, monkeypatch):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 512)
    found = times(save, *["01/02/2024"] * 300, "2024-02-05", "13/02/2024")
    assert [found[0], *found[-2:]] == times(save, "2024-02-01", "2024-02-05", "2024-02-13")
    assert len(found) == 302


def test_zones_are_never_guessed(save):
    mixed = ("2024-03-14T14:05:30Z", "2024-03-14 15:05:30")
    assert "--timezone" in refused(table(save, *mixed))
    assert times(save, *mixed, timezone="Europe/Paris") == [MOMENT, MOMENT]
    assert "--timezone" in refused(table(save, "2024-03-14 19:35:30 IST"))
    assert times(save, "2024-03-14 19:35:30 IST", timezone="Asia/Kolkata") == [MOMENT]


def test_decimal_marks_are_never_guessed(save):
    assert "--decimal-mark" in refused(table(save, "1,250"))
    assert times(save, "1,250", decimal_mark="comma") == [1.25]
    assert times(save, "1,250", "2,5") == [1.25, 2.5]


def test_time_format(save):
    assert times(save, "1500", time_format="ms") == [1.5]
    assert times(save, "14h05m30 2024-074", time_format="%Hh%Mm%S %Y-%j") == [MOMENT]


def test_unreadable_times(save):
    wrong = ("nan", "inf", "1e300", "2024-02-30", "2024-03-14 25:00")
    assert skipped(table(save, "1", *wrong)) == {"an unreadable time": [3, 4, 5, 6, 7]}
    assert "--time-format" in refused(table(save, "noon"))
