"""What the rules for each column need to know of their rows."""

import polars as pl

from codedcache.errors import InputError
from producers.readers.values.conventions import AmbiguityError, ConflictError


class UnsettledError(InputError):
    """The fields can be cleaned once a later line has shown how the log writes its times or sizes."""


def stand_alone(fields: pl.DataFrame) -> bool:
    """Whether the worker could meet these lines, so that none may be judged by its neighbours."""
    return "item" in fields.columns


def unless_skipped(fields: pl.DataFrame, role: str) -> pl.Series:
    return fields[role].set(fields["skip"].is_not_null(), None) if fields["skip"].count() else fields[role]


def placed(error: AmbiguityError, source: str, line: int) -> InputError:
    kind = InputError if isinstance(error, ConflictError) else UnsettledError
    return kind(f"{source}, line {line}: {error}")
