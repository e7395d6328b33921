"""The reader's reasons, which are words for people, as the few labels that a series can have."""

from enum import StrEnum

from streams.ingest.request_fields import Code, RejectionError


class Skip(StrEnum):
    METHOD = "method"
    STATUS = "status"
    BLANK = "blank"
    OTHER = "other"


_SKIPS = {
    "not a GET": Skip.METHOD,
    "not answered 200, 206 or 304": Skip.STATUS,
    "empty": Skip.BLANK,
    "a comment": Skip.BLANK,
}


def as_skip(reason: str) -> Skip:
    return _SKIPS.get(reason, Skip.OTHER)


def as_rejection(reason: str) -> RejectionError:
    return RejectionError(Code.LIMIT if reason.startswith("an id of over") else Code.INVALID, reason)
