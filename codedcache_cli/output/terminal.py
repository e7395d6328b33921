"""Writing to a terminal: results go to standard output, and everything else to standard error."""

import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO


def printable(text: str) -> str:
    """Escape control characters, so that an id from a log cannot break a line or drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def json_line(value: object) -> bytes:
    """JSON that is safe on a terminal: what `printable` escapes is escaped here too, in JSON's own way."""
    import orjson

    line = orjson.dumps(value)
    if not (line.isascii() and b"\x7f" not in line) and not (text := line.decode()).isprintable():
        line = "".join(one if one.isprintable() else json.dumps(one)[1:-1] for one in text).encode()
    return line + b"\n"


def print_json(value: object, stream: TextIO | None = None) -> None:
    (stream or sys.stdout).buffer.write(json_line(value))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Align the first column to the left and the others to the right. No number is ever cut to fit."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Show a bar if a person is watching. Call the yielded function with each amount done."""
    if not sys.stderr.isatty():
        yield lambda _amount: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)

        def explain(record: logging.LogRecord) -> bool:
            bar.console.print(f"{record.getMessage().capitalize()}.", markup=False)
            return False

        compiling = logging.getLogger("codedcache.compiling")
        compiling.setLevel(logging.INFO)
        compiling.addFilter(explain)
        try:
            yield lambda amount: bar.advance(task, amount)
        finally:
            compiling.removeFilter(explain)


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return printable(super().formatMessage(record))


def start_logging(*, verbose: bool = False) -> None:
    """Our own messages go to standard error. The libraries', many a second in an outage, need `verbose`."""
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter("%(asctime)s %(levelname)s %(message)s"))
    if not verbose:
        handler.addFilter(logging.Filter("codedcache"))
        warnings.simplefilter("ignore")
    # Never DEBUG for the libraries: aiokafka would log the bytes of the SASL exchange.
    logging.basicConfig(level=logging.INFO if verbose else logging.WARNING, handlers=[handler])
    logging.getLogger("codedcache").setLevel(logging.DEBUG if verbose else logging.INFO)
