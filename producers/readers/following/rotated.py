"""Find the files that a log's lines went to while nobody was following it."""

import re
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from producers.readers.following.position import Mark, Place, digest_of
from producers.readers.input.growing import GrowingFile
from producers.readers.input.sources import find_sources

_PACKED = r"\.(?:gz|zst|bz2|xz)"
_STAMP = r"[-._][0-9][-0-9_.:TZ]*"
_SECOND = 10**9
"""Packing a file may round its time of change down to this."""


def files_to_resume(
    path: Path, current: GrowingFile, place: Place, max_expansion: float, on_lost: Callable[[], None]
) -> list[tuple[GrowingFile, Mark]]:
    """The files to read, oldest first and `current` last, each with the mark to start from."""
    marks = [mark for mark in place.marks if mark.offset]
    if len(marks) == 1 and marks[0].inode == current.status.st_ino and _holds(current, marks[0]):
        return [(current, marks[0])]
    with ExitStack() as opened:
        others = {}
        for other in _beside(path, marks, place):
            # It may have been rotated on since the folder was listed.
            with suppress(FileNotFoundError):
                others[file := _unpacked(other, max_expansion)] = other.name
                opened.callback(file.close)
        found: dict[GrowingFile, Mark] = {}
        for mark in marks:
            fitting = [file for file in (current, *others) if file not in found and _holds(file, mark)]
            if fitting:
                found[max(fitting, key=lambda file: file.status.st_ino == mark.inode)] = mark
            elif mark is marks[-1]:
                on_lost()
        opened.pop_all()
    if current not in found:
        shapes = {_shape(others[file]) for file in found}
        for file, name in sorted(others.items(), key=lambda entry: entry[0].status.st_mtime_ns):
            # web-2.log may be another server's log, unless ours was rotated to such a name.
            is_ours = re.match(re.escape(path.name) + _STAMP, name) or _shape(name) in shapes
            if is_ours and file.status.st_mtime_ns > place.newest:
                found.setdefault(file, Mark())
    for file in others.keys() - found.keys():
        file.close()
    last = (current, found.pop(current, Mark()))
    return [*found.items(), last]


def _holds(file: GrowingFile, mark: Mark) -> bool:
    return digest_of(file.witness_at(mark.offset)) == mark.digest


def _beside(path: Path, marks: list[Mark], place: Place) -> list[Path]:
    """The files that are named as rotated ones are, or are a marked one renamed, and are recent enough."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    named = re.compile(rf"{stem}(?:{suffix})?(?:{_STAMP}|\.old)(?:{suffix})?(?:{_PACKED})?")
    since = min((mark.modified for mark in marks), default=place.newest) - _SECOND
    inodes, found = {mark.inode for mark in marks}, []
    for other in sorted(path.parent.iterdir()):
        with suppress(OSError):
            status = other.stat()
            is_kin = named.fullmatch(other.name) or status.st_ino in inodes
            if is_kin and status.st_mtime_ns >= since and other.is_file() and not other.samefile(path):
                found.append(other)
    # While a file is being packed, both are there.
    return [one for one in found if not (re.fullmatch(_PACKED, one.suffix) and one.with_suffix("") in found)]


def _unpacked(path: Path, max_expansion: float) -> GrowingFile:
    if not re.fullmatch(_PACKED, path.suffix):
        return GrowingFile(path.open("rb", buffering=0))
    status = path.stat()
    with ExitStack() as stack:
        copy = stack.enter_context(tempfile.TemporaryFile(buffering=0))
        for source in find_sources(path, max_expansion, stack):
            copy.writelines(source.chunks())
        stack.pop_all()
    return GrowingFile(copy, status)


def _shape(name: str) -> str:
    return re.sub(r"[0-9]+", "0", re.sub(f"{_PACKED}$", "", name))
