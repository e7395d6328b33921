"""Input partitions with the real log reader, and no broker."""

from dataclasses import dataclass

from codedcache import Settings
from codedcache_cli.options.log import LogOptions
from streams.settings import RecordFormat
from streams.state.input_partition import InputPartition
from tests.streams.shipped import START


@dataclass
class Record:
    value: bytes | None
    key: bytes | None = None
    offset: int = 0
    partition: int = 0
    timestamp: int = START * 1000
    headers: tuple = ()


def records(*values, key=None):
    encoded = (value.encode() if isinstance(value, str) else value for value in values)
    return [Record(value, key, offset) for offset, value in enumerate(encoded)]


def partition(*, log=True, flags=None, cell_column=None, number=0, of=1, max_cells=50, **engine):
    settings = Settings(**{"users": 1, "policies": "lfu", **engine})
    reader = LogOptions(**flags or {}).record_reader(settings, cell_column)
    record_format = RecordFormat(log=log, cell_column=cell_column, reader=lambda *_: reader)
    return InputPartition(number, of, settings, max_cells, 0, record_format)


def rounds_in(intake):
    """The files of each round, in sorted order."""
    return [
        sorted(cell.stages.index.ids()[file] for file in round_.requested) for cell, round_ in intake.rounds
    ]


def in_random_batches(items, draw):
    start = 0
    while start < len(items):
        size = draw.choice([1, 2, 7, 60])
        yield items[start : start + size]
        start += size
