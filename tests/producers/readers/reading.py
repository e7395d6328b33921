"""Read a log back as plain tuples."""

from unittest.mock import patch

import pytest

from codedcache import InputError
from producers import ReadOptions, open_log
from producers.readers.ordering import external_sort

ACCESS = '{client} - - [01/Mar/2024:10:00:{second:02} +0000] "{request}" {status} 512 "-" "curl/8"\n'
ACCESS_EPOCH = 1709287200.0


def access_line(request="GET /a HTTP/1.1", status=200, client="10.0.0.1", second=0):
    return ACCESS.format(client=client, second=second, request=request, status=status)


def as_rows(batches):
    """Each request as (user, file, time)."""
    return [
        row
        for batch in batches
        for row in zip(
            batch.users or [None] * len(batch), batch.files, batch.times or [None] * len(batch), strict=True
        )
    ]


def read(paths, **options):
    with open_log(paths, ReadOptions(**options)) as log:
        rows = as_rows(log.batches())
        assert log.total == len(rows)
        return rows


def files(paths, **options):
    return [file for _, file, _ in read(paths, **options)]


def column(paths, name, **options):
    """One of the batches' columns, with None where a batch lacks it."""
    with open_log(paths, ReadOptions(**options)) as log:
        return [value for batch in log.batches() for value in getattr(batch, name) or [None] * len(batch)]


def small_memory():
    return patch.multiple(external_sort, RUN_BYTES=3000, PAGE_BYTES=700, MAX_MERGED_RUNS=3)


def skipped(paths, **options):
    """The first lines skipped for each reason."""
    with open_log(paths, ReadOptions(**options)) as log:
        return {entry["reason"]: [at["line"] for at in entry["first"]] for entry in log.report()["skipped"]}


def notes(paths, **options):
    with open_log(paths, ReadOptions(**options)) as log:
        return "\n".join(log.notes())


def refused(paths, **options):
    with pytest.raises(InputError) as caught:
        read(paths, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)
