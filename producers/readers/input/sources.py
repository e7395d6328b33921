"""From the paths a user names to the streams behind them: files, folders, zips and standard input."""

import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from codedcache.errors import InputError
from producers.readers.input.unpacking import Allowance, unpack

STDIN = "-"
STDIN_NAME = "standard input"
MAX_MEMBERS = 10_000

RATINGS = ("ratings.csv", "ratings.dat", "u.data")
MOVIES = ("movies.csv", "movies.dat", "u.item")
_PACKED_SUFFIXES = ("", ".gz", ".zst", ".bz2", ".xz")
# Spark, Hive and Dask leave these beside the parts of a table.
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata")


@dataclass(frozen=True)
class Source:
    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    allowance: Allowance
    path: Path | None = None
    """The file on disk that holds it."""
    movies: "Source | None" = None
    """The MovieLens movies file beside it."""

    def chunks(self) -> Iterator[bytes]:
        try:
            opened = self.open()
        except (OSError, RuntimeError, zipfile.BadZipFile) as error:
            raise cannot_read(self.name, error) from None
        with opened as stream:
            yield from unpack(self.name, stream, self.allowance)


def cannot_read(name: str, error: Exception) -> InputError:
    cause = "it is encrypted" if "password" in str(error) else getattr(error, "strerror", None) or error
    return InputError(f"cannot read {name}: {cause}")


def find_sources(
    given: str | os.PathLike[str], max_expansion: float, stack: ExitStack, wanted: Sequence[str] = RATINGS
) -> list[Source]:
    """A folder or zip gives its `wanted` file if it has one, and else all its files. `stack` closes zips."""
    name = os.fspath(given)
    if name == STDIN:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input")
        return [
            Source(STDIN_NAME, lambda: nullcontext(sys.stdin.buffer), Allowance(STDIN_NAME, max_expansion))
        ]
    if not name:
        raise InputError("the path is empty")
    path = Path(name)
    try:
        if path.is_dir():
            return _in_folder(path, max_expansion, stack, wanted)
        path.stat()
        if _is_zip(path):
            return _in_zip(path, stack.enter_context(zipfile.ZipFile(path)), max_expansion, wanted)
        beside = [path.parent / (movies + suffix) for movies in MOVIES for suffix in _PACKED_SUFFIXES]
        movies = next((_on_disk(file, max_expansion) for file in beside if file.is_file()), None)
        return [replace(_on_disk(path, max_expansion), movies=movies)]
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{name} is a damaged or cut-off zip: {error}") from None
    except OSError as error:
        raise cannot_read(name, error) from None


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def _on_disk(path: Path, max_expansion: float) -> Source:
    # Bytes in a name that the locale cannot decode would make the report invalid JSON.
    name = os.fsencode(path).decode(errors="replace")
    return Source(name, lambda: path.open("rb"), Allowance(name, max_expansion), path)


def _in_folder(folder: Path, max_expansion: float, stack: ExitStack, wanted: Sequence[str]) -> list[Source]:
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX"))]
    if len(entries) == 1 and entries[0].is_dir() and not entries[0].is_symlink():
        return _in_folder(entries[0], max_expansion, stack, wanted)
    names = _choose(folder, [entry.name for entry in entries if entry.is_file()], wanted)
    return [source for name in names for source in find_sources(folder / name, max_expansion, stack, wanted)]


def _in_zip(
    path: Path, archive: zipfile.ZipFile, max_expansion: float, wanted: Sequence[str]
) -> list[Source]:
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.[^/.]|__MACOSX|$)", name)]
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(names):
        raise InputError(f"{path} is a spreadsheet or an office document: save it as CSV")
    whole = _on_disk(path, max_expansion)
    whole.allowance.packed = path.stat().st_size
    chosen = _choose(path, names, wanted)
    whole.allowance.check(sum(archive.getinfo(name).file_size for name in chosen))

    def member(name: str) -> Source:
        return replace(whole, name=f"{whole.name}/{name}", open=partial(archive.open, name))

    movies = next(map(member, _named(names, MOVIES)), None)
    return [replace(member(name), movies=movies) for name in chosen]


def _named(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    spellings = {name + suffix for name in wanted for suffix in _PACKED_SUFFIXES}
    return sorted(name for name in names if PurePosixPath(name).name.lower() in spellings)


def _choose(container: Path, names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    names = [name for name in names if PurePosixPath(name).name not in _BOOKKEEPING]
    if not names:
        raise InputError(f"{container} holds no files")
    if len(names) > MAX_MEMBERS:
        raise InputError(f"{container} holds {len(names):,} files, and the limit is {MAX_MEMBERS:,}")
    found = _named(names, wanted)
    if len(found) > 1:
        raise InputError(f"{container} holds both {found[0]} and {found[1]}: name the one to read")
    # Numbers in names sort by value, so that day2 comes before day10.
    return found or sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
