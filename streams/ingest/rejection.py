"""Why a request does not count."""

from enum import StrEnum

KEPT_BYTES = 1024
"""How much of a rejected request is copied to the rejected topic."""


class Code(StrEnum):
    """The few kinds of reason, fit to be a Prometheus label."""

    NOT_JSON = "not_json"
    NOT_UTF8 = "not_utf8"
    INVALID = "invalid"
    LIMIT = "limit"
    CELL = "cell"
    LATE = "late"
    FUTURE = "future"


class RejectionError(Exception):
    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code, self.reason = code, reason
