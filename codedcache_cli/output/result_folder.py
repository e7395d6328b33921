"""Write several results into one folder."""

import os
from collections.abc import Iterable
from pathlib import Path

from codedcache.errors import InputError
from codedcache_cli.output.result_file import result_file


def require_folder(folder: Path) -> None:
    """Refuse before the work is done, not after. Nothing is created yet."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out takes a folder, and {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {nearest}: it is read-only")


def write_files(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, contents in files:
        with result_file(folder / name) as stream:
            stream.write(contents)
