"""What a caller can tell the readers."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    user_column: str | None = None
    file_column: str | None = None
    time_column: str | None = None
    strip_query: bool = False
    strict: bool = False
    keep_times: bool = True
    """False leaves `times` out of the batches, which saves building them. The order is the same."""
