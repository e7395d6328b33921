"""Logs, as batches of requests in replay order."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import polars as pl

from codedcache.errors import InputError
from codedcache.requests import Requests
from producers.readers.options import ReadOptions

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Log:
    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        for path in paths:
            if not path.is_file() or not path.stat().st_size:
                raise InputError(f"{path}: no such file, or an empty one")
        frame = pl.concat(pl.read_csv(path, infer_schema=False) for path in paths)
        frame = frame.rename({"userId": "user", "movieId": "file", "timestamp": "time"}, strict=False)
        self.has_times = "time" in frame.columns
        if self.has_times:
            frame = frame.with_columns(pl.col("time").cast(pl.Float64))
            if "round" not in frame.columns:
                frame = frame.sort("time", maintain_order=True)
        self._frame = frame if options.keep_times else frame.drop("time", strict=False)
        self.total: int | None = len(frame)
        self.titles: Mapping[str, str] = {}

    def batches(self) -> Iterator[Requests]:
        for part in self._frame.iter_slices(50_000):
            columns = part.to_dict(as_series=False)
            yield Requests(columns["file"], columns.get("user"), columns.get("time"), columns.get("round"))

    def notes(self) -> list[str]:
        return []

    def report(self) -> dict[str, Any]:
        return {"requests": self.total}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def open_log(paths: Paths, options: ReadOptions | None = None) -> Log:
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return Log([Path(path) for path in listed], options or ReadOptions())
