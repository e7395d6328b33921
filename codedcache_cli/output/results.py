"""Write results so that a run that fails destroys nothing."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from codedcache.errors import InputError


def is_standard_output(path: Path) -> bool:
    return str(path) == "-" or (str(path) != os.devnull and _same_file(path, 1))


def refuse_to_overwrite(path: Path, inputs: Iterable[str | Path | None]) -> None:
    """Links and other spellings of a path count as the same file, and "-" is standard input."""
    for given in inputs:
        if given is not None and path.is_file() and _same_file(path, 0 if given == "-" else given):
            raise InputError(f"--out {path} is an input too, and would be overwritten: name another file")


def catalog_files(catalog: Path | None) -> list[Path]:
    """The files that a --catalog stands for, which may lie inside a folder."""
    if catalog is None or not catalog.is_dir():
        return [] if catalog is None else [catalog]
    from producers import ReadOptions
    from producers.readers.input.sources import MOVIES, find_sources

    with ExitStack() as archives:
        sources = find_sources(catalog, ReadOptions.max_expansion, archives, MOVIES)
    return [source.path for source in sources if source.path]


@contextmanager
def result_file(path: Path) -> Iterator[IO[bytes]]:
    """A file takes `path`'s place only when the block ends well. A pipe or a device is written directly."""
    if is_standard_output(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
    else:
        with _replacing(path) as stream:
            yield stream


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    draft = target.with_name(f".codedcache-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as stream:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield stream
        draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _same_file(path: Path, other: int | str | Path) -> bool:
    try:
        return os.path.samestat(
            path.stat(), os.fstat(other) if isinstance(other, int) else Path(other).stat()
        )
    except OSError:
        return False


def require_folder(folder: Path) -> None:
    """Refuse before the work is done, not after. Nothing is created yet."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out takes a folder, and {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {nearest}: it is read-only")


def write_files(folder: Path, files: Sequence[tuple[str, bytes]], inputs: Sequence[str | Path]) -> None:
    """Nothing is written if any of the files would replace one of the `inputs`."""
    for name, _ in files:
        refuse_to_overwrite(folder / name, inputs)
    folder.mkdir(parents=True, exist_ok=True)
    for name, contents in files:
        with result_file(folder / name) as stream:
            stream.write(contents)
