"""Which column plays which role, by the usual names or by the user's word."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from producers.readers.options import NO_COLUMN, ReadOptions

REQUEST_LINE_NAMES = ("request", "requestline")
"""Such a column may hold `GET /page HTTP/1.1`."""

BLANKS = (None, "", "-")
"""What web servers write for a user who did not log in."""

EDGE_ROLES = ("size", "edge")
"""Only the striped scheme uses these, so they never decide how the rest of a line is read."""

_FILE_NAMES = (
    "file fileid filename movieid movie itemid item objectid objid object contentid videoid url requesturl "
    "requesturi clientrequesturi uri urloriginal path requestpath filepath urlpath csuristem resource "
    "request requestline"
)
_SIZE_NAMES = "size sizebytes sizeinbytes filesize objectsize"
_LOG_NAMES = {
    "file": _FILE_NAMES,
    "user": "user userid client clientid clientip clienthost clientaddr clientaddress remoteaddr remoteip "
    "remotehost sourceip srcip cip ip ipaddress username customerid uid host hostname",
    "time": "time timestamp ts timeiso8601 timelocal timestampms timems eventtime unixtime epoch "
    "msec edgestarttimestamp startutc createdat",
    "date": "datetime date",
    "round": "round",
    "method": "method requestmethod httpmethod clientrequestmethod csmethod verb",
    "status": "status statuscode httpstatus responsestatus responsecode edgeresponsestatus downstreamstatus "
    "scstatus response code",
    # A body's size goes first, since headers vary and a file that grows leaves the caches. nginx's
    # content_length is the request's.
    "size": f"{_SIZE_NAMES} bodybytessent bodybytes edgeresponsebodybytes httpresponsebodybytes "
    "responsebodybytes responsebodysize downstreamcontentsize scbytes bytessent sentbytes bytesout "
    "edgeresponsebytes httpresponsebytes responsebytes responsesize responselength bytes sccontentlen",
    # A CDN's own names for its sites are not looked for: they would be unknown to --edges 16.
    "edge": "edge",
}
_VAGUE_KEYS = ("size", "sizebytes", "sizeinbytes", "bytes", "bodybytes", "bytessent", "sentbytes", "edge")
"""Inside a JSON object, these may be said of anything."""
_OF_THE_REPLY = re.compile(r"(^|\.)(response|resp|res|reply|file|object)(\.body)?$", re.IGNORECASE)
_OF_THE_REQUEST = re.compile(r"req(uest)?$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"\((?!\s*(in )?b(ytes?)?\s*\))[^()]*\)\s*$", re.IGNORECASE)


@dataclass(frozen=True)
class Roles:
    usual: Mapping[str, str]
    """For each role, the names that mark it, likeliest first."""
    given: Mapping[str, str] = field(default_factory=dict)
    """The names or numbers that the user gave."""
    advice: str = ""
    """What to do when no column is the file."""

    def assign(self, names: Sequence[str], filled: Container[str] = ()) -> dict[str, int]:
        """The place among `names` of each role that one of them plays.

        For the user, a column known to be `filled` wins: the client's address says more than a blank login.
        So it does for the size.
        """
        places = {
            role: place for role, word in self.given.items() if (place := _place(word, names)) is not None
        }
        for role in self.usual:
            free = [place for place in self.candidates(role, names) if place not in places.values()]
            if role in EDGE_ROLES and "file" in places:
                free = [place for place in free if _means(role, names[place], names[places["file"]])]
            if role in ("user", "size"):
                free.sort(key=lambda place: names[place] not in filled)
            if free and role not in self.given:
                places[role] = free[0]
        return places

    def candidates(self, role: str, names: Sequence[str]) -> list[int]:
        """Likeliest first. A nested JSON key, such as request.uri, may also match by its last part."""
        ranks = {name: rank for rank, name in enumerate(self.usual[role].split())}
        found = []
        for place, name in enumerate(names):
            for nested, spelling in enumerate((name, name.rpartition(".")[2])):
                if (rank := ranks.get(simplified(spelling))) is not None:
                    found.append((nested, rank, place))
                    break
        return [place for _, _, place in sorted(found)]

    def missing(self, names: Sequence[str]) -> list[str]:
        """The roles that are required or were asked for, and that no column plays."""
        places = self.assign(names)
        needed = {"file": None, **self.given}
        return [role for role, word in needed.items() if role not in places and word != NO_COLUMN]

    def complaint(self, names: Sequence[str]) -> str:
        role = self.missing(names)[0]
        shown = ", ".join(repr(name[:30]) for name in names[:12]) + ", ..." * (len(names) > 12)
        if role in self.given:
            return f"--{role}-column {self.given[role]} is not among the columns ({shown})"
        return f"none of the columns ({shown}) is known as the file: {self.advice}"


CATALOG_ROLES = Roles(
    {
        "file": f"{_FILE_NAMES} id",
        "weight": "weight weights popularity probability count frequency requests hits views",
        "title": "title",
        # In a table of totals, `bytes` is a file's traffic.
        "size": _SIZE_NAMES,
    },
    advice="a catalog's header is `file`, and optionally `weight` and `size`",
)


def log_roles(options: ReadOptions) -> Roles:
    words = {
        "file": options.file_column,
        "user": options.user_column,
        "time": options.time_column,
        "size": options.size_column,
        "edge": options.edge_column if options.seats is None else NO_COLUMN,
    }
    given = {role: str(word) for role, word in words.items() if word is not None}
    return Roles(_LOG_NAMES, given, "give its name or number with --file-column")


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    """`Movie ID`, `movie_id` and `movieId` are one name, and a unit in brackets is no part of it."""
    if name.startswith("/"):
        return name
    return re.sub(r"\([^()]*\)$|[\W_]", "", name.strip().casefold())


def _means(role: str, name: str, file_name: str) -> bool:
    """Whether a name that looks like the role's plays it: `request.bytes` and `size (MB)` do not."""
    if role == "size" and _OTHER_UNIT.search(name):
        return False
    parent, _, key = name.rpartition(".")
    if not parent or simplified(key) not in _VAGUE_KEYS:
        return True
    beside_file = parent == file_name.rpartition(".")[0]
    if role == "edge":
        return beside_file
    return bool(_OF_THE_REPLY.search(parent)) or (beside_file and not _OF_THE_REQUEST.search(parent))


def _place(word: str, names: Sequence[str]) -> int | None:
    if word == NO_COLUMN:
        return None
    if word.isdecimal() and 1 <= int(word) <= len(names):
        return int(word) - 1
    if word in names:
        return names.index(word)
    simple = [simplified(name) for name in names]
    return simple.index(simplified(word)) if simplified(word) and simplified(word) in simple else None
