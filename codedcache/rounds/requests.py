"""The one shape that every source of requests takes, and the limits on a request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

MAX_ID_LENGTH = 2048
"""Characters in the id of a file or a user, or in a round's label."""

MAX_ROUND_REQUESTS = 1_000_000

DEFAULT_CELL = "default"


@dataclass(slots=True)
class Requests:
    """Consecutive requests, as columns of equal length. A column that the source lacks is None.

    Ids and round labels are non-empty text, and times are epoch seconds.
    """

    files: Sequence[str]
    users: Sequence[str | None] | None = None
    times: Sequence[float] | None = None
    rounds: Sequence[str | None] | None = None

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, span: slice) -> "Requests":
        columns = (self.users, self.times, self.rounds)
        return Requests(
            self.files[span], *(cast(Any, None if column is None else column[span]) for column in columns)
        )
