"""Which column plays which role, by the usual names or by the user's word.

Letter case, spaces and punctuation in a name do not matter. Where several columns fit a role, the name listed
first wins, but an empty user or size gives way to the next. A request's own size, such as `cs-bytes`, is
never taken for the reply's, and nor is a column in another unit, such as `Size (MB)`.
"""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from producers.readers.options import NO_COLUMN, ReadOptions

REQUEST_LINE_NAMES = ("request", "requestline", "httprequest")
"""Such a column may hold `GET /page HTTP/1.1`."""

BLANKS = (None, "", "-")
"""What web servers write for a user who did not log in."""

EDGE_ROLES = ("size", "edge")
"""Only the striped scheme uses these, so they never decide how the rest of a line is read."""

_FILE_NAMES = (
    "file fileid filename movieid movie itemid item objectid objid object contentid videoid url requesturl "
    "requesturi clientrequesturi uri urloriginal path requestpath reqpath filepath urlpath csuristem "
    "csuri xenvoyoriginpath xenvoyoriginalpath resource request requestline httprequest"
)
_SIZE_NAMES = "size sizebytes sizeinbytes filesize objectsize"
_LOG_NAMES = {
    "file": _FILE_NAMES,
    "user": "user userid client clientid clientip clienthost clientaddr clientaddress remoteaddr remoteip "
    "remotehost sourceip srcip cip ip ipaddress "
    "remote remoteaddress downstreamremoteaddress cliip csip ipid username customerid uid host hostname",
    "time": "time timestamp ts timeiso8601 timelocal timestampms timems eventtime unixtime epoch "
    "msec edgestarttimestamp startutc createdat starttime timestart reqtimesec requestdate",
    "date": "datetime date",
    "round": "round",
    "method": "method requestmethod httpmethod clientrequestmethod csmethod reqmethod verb "
    "request requestline",
    "status": "status statuscode httpstatus responsestatus responsecode edgeresponsestatus downstreamstatus "
    "scstatus response code",
    # A body's size goes first, since headers vary and a file that grows leaves the caches. nginx's
    # content_length is the request's.
    "size": f"{_SIZE_NAMES} bodybytessent bodybytes edgeresponsebodybytes httpresponsebodybytes "
    "responsebodybytes responsebodysize respbodysize downstreamcontentsize scbytes bytessent sentbytes "
    "bytesout byteswritten edgeresponsebytes httpresponsebytes responsebytes responsesize responselength "
    "bytes sccontentlen rspcontentlen contentlength",
    # A CDN's own names for its sites are not looked for: they would be unknown to --edges 16.
    "edge": "edge",
}
_FORWARDED_NAMES = "xforwardedfor httpxforwardedfor requestxforwardedfor csxforwardedfor forwardedfor xff"
HOST_NAMES = ("host", "hostname")
"""The client in a log that follows the common log format, and the server or the site in most others."""
_BESIDE_CLIENT_HOST = ({"logname"}, {"ident"}, {"rfc931"}, {"authuser"}, {"user", "method", "path", "code"})
_ADDRESS = re.compile(
    r"(?!127\.)\d{1,3}(\.\d{1,3}){3}|[0-9a-f]{1,4}:[0-9a-f]{0,4}:[0-9a-f:]{1,30}", re.IGNORECASE
)

KNOWN_TABLES = {"CRAN": ({"package", "version", "ipid"}, "package+version")}
"""By name: the columns that mark a table in which no usual name is the file, and its file."""

_VAGUE_KEYS = (
    "size",
    "sizebytes",
    "sizeinbytes",
    "bytes",
    "bodybytes",
    "bytessent",
    "sentbytes",
    "contentlength",
    "edge",
)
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

    def assign(
        self, names: Sequence[str], filled: Container[str] = (), hidden: Container[str] = ()
    ) -> dict[str, int]:
        """The place among `names` of each role that one of them plays.

        For the user, a column known to be `filled` wins: the client's address says more than a blank login.
        So it does for the size. A `hidden` column plays a role only if it was given. The further parts of a
        joined file are `file+1`, `file+2` and so on.
        """
        places = {
            role: place
            for role, word in self.given.items()
            if role != "file" and (place := find_column(word, names)) is not None
        }
        if "file" in self.given:
            places = find_file_columns(self.given["file"], names) | places
        elif "user" in self.usual and (known := known_table(names)) and not self.candidates("file", names):
            places = find_file_columns(KNOWN_TABLES[known][1], names) | places
        for role in [role for role in self.usual if role not in self.given and role not in places]:
            free = [at for at in self.fitting(role, names, places, hidden) if at not in places.values()]
            if role in ("user", "size"):
                free.sort(key=lambda place: names[place] not in filled)
            if free:
                places[role] = free[0]
        return places

    def fitting(
        self, role: str, names: Sequence[str], places: Mapping[str, int], hidden: Container[str]
    ) -> list[int]:
        """The candidates that may play the role beside the file in `places`."""
        found = [place for place in self.candidates(role, names) if names[place] not in hidden]
        if role in EDGE_ROLES and "file" in places:
            return [place for place in found if _means(role, names[place], names[places["file"]])]
        if role == "status" and "method" not in places and "file" in places:
            # Beside no method and no URL, a `code` may be anything's.
            of_web = re.search("ur[il]|path|request", names[places["file"]], re.IGNORECASE)
            return [
                place for place in found if of_web or simplified(names[place]) not in ("code", "response")
            ]
        return found

    def candidates(self, role: str, names: Sequence[str]) -> list[int]:
        """Likeliest first. A nested JSON key, such as request.uri, may also match by its last part."""
        ranks = _ranks(self.usual[role])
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
        "method": options.method_column,
        "status": options.status_column,
        "edge": options.edge_column if options.seats is None else NO_COLUMN,
    }
    given = {role: str(word) for role, word in words.items() if word is not None}
    usual = _LOG_NAMES | ({"forwarded": _FORWARDED_NAMES} if options.forwarded_user else {})
    return Roles(usual, given, "give its name or number with --file-column")


def known_table(names: Sequence[str]) -> str | None:
    simple = set(map(simplified, names))
    return next((name for name, (marks, _) in KNOWN_TABLES.items() if marks <= simple), None)


def find_forwarded(names: Sequence[str]) -> list[int]:
    return Roles({"forwarded": _FORWARDED_NAMES}).candidates("forwarded", names)


def host_is_client(names: Sequence[str]) -> bool:
    """Whether the names are those of the common log format. Fluent Bit's for nginx add `remote`."""
    simple = set(map(simplified, names))
    return "remote" not in simple and any(marks <= simple for marks in _BESIDE_CLIENT_HOST)


def is_client_address(value: object) -> bool:
    return isinstance(value, str) and _ADDRESS.fullmatch(value) is not None


@lru_cache(maxsize=64)
def _ranks(names: str) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(names.split())}


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    """`Movie ID`, `movie_id` and `movieId` are one name. A unit in brackets or RecBole's type is left out."""
    if name.startswith("/"):
        return name
    name = name.strip().casefold().replace("cs(x-forwarded-for)", "xff")
    return re.sub(r"\([^()]*\)$|:(?:token|float)$|[\W_]", "", name)


def _means(role: str, name: str, file_name: str) -> bool:
    """Whether a name that looks like the role's plays it: `request.bytes` and `size (MB)` do not."""
    if role == "size" and (_OTHER_UNIT.search(name[-80:]) or name.lower() == "content_length"):
        return False
    parent, _, key = name.rpartition(".")
    if not parent or simplified(key) not in _VAGUE_KEYS:
        return True
    beside_file = parent == file_name.rpartition(".")[0]
    if role == "edge":
        return beside_file
    return bool(_OF_THE_REPLY.search(parent)) or (beside_file and not _OF_THE_REQUEST.search(parent))


def find_file_columns(word: str, names: Sequence[str]) -> dict[str, int]:
    """The place of each part of `host+path`. A column whose own name has a + goes first."""
    parts = [find_column(part.strip(), names) for part in word.split("+")]
    if word in names or None in parts:
        parts = [find_column(word, names)]
    return {f"file+{part}" if part else "file": at for part, at in enumerate(parts) if at is not None}


def find_column(word: str, names: Sequence[str]) -> int | None:
    if word == NO_COLUMN:
        return None
    if word.isdecimal() and 1 <= int(word) <= len(names):
        return int(word) - 1
    if word in names:
        return names.index(word)
    simple = [simplified(name) for name in names]
    return simple.index(simplified(word)) if simplified(word) and simplified(word) in simple else None
