"""Read a log as it grows."""

import os
from collections.abc import Callable, Iterator

from codedcache.errors import InputError
from codedcache.requests import Requests
from producers.readers.options import ReadOptions


def follow_log(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    on_note: Callable[[str], None] | None = None,
    poll_seconds: float = 0.1,
) -> Iterator[Requests]:
    raise InputError("following a log is not available yet")
