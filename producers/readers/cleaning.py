"""From a parser's fields to requests: the rules that are the same in every format."""

import polars as pl

from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ID_LENGTH, Requests
from codedcache.settings import MAX_EDGE_NAME
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip, SkipReport
from producers.readers.values import http
from producers.readers.values.conventions import AmbiguityError, ConflictError
from producers.readers.values.dates import are_day_numbers, spelled_out
from producers.readers.values.sizes import NO_SIZE, ROUNDED, SizeReader
from producers.readers.values.times import TimeReader

_CLOCK_ONLY = r"^\d{1,2}:\d\d"
_CLEANED = {
    "file": "file",
    "user": "user",
    "time": "seconds",
    "round": "round",
    "size": "bytes",
    "edge": "edge",
}
_OF_SKIPPED = ("skip", "line", "item", "size", "edge")
_SHOWN = {Skip.BAD_SIZE: "size", Skip.UNKNOWN_EDGE: "edge"}


class UnsettledError(InputError):
    """The fields can be cleaned once a later line has shown how the log writes its times or sizes."""


class Cleaner:
    """A column counts from its first value on, so one that is always empty is as good as absent."""

    def __init__(self, options: ReadOptions, skips: SkipReport, *, alone: bool = False) -> None:
        """With `alone`, nothing is settled from other rows, and a row with no time is given none."""
        self._options, self._skips, self._alone = options, skips, alone
        self._times = TimeReader(options, alone=alone)
        self._sizes = SizeReader(options.decimal_mark, "give --decimal-mark point or comma", alone=alone)
        self._timed: set[str] = set()
        self._in_days: dict[str, bool] = {}
        self._last_time: dict[str, float] = {}
        self._over_http: dict[str, set[str]] = {}

    def require_usable(self) -> None:
        """Refuse a --time-format now, where it could not be refused at the first time."""
        self._times.seconds(pl.Series(["0"]))

    def clean(self, source: str, fields: pl.DataFrame, *, can_wait: bool = False) -> pl.DataFrame:
        """The requests, in the columns `file` and any of `user`, `time`, `round`, `size` and `edge`."""
        fields, left = self.sift(source, fields, can_wait=can_wait)
        if left is not None:
            shown = {skip: name for skip, name in _SHOWN.items() if name in left.columns}
            values = (pl.when(skip=skip.value).then(name) for skip, name in shown.items())
            self._skips.skip(source, left.select("line", "skip", value=pl.coalesce(*values, None)))
        if "bytes" in fields.columns:
            self._remark_on_sizes(source, fields)
        if "seconds" in fields.columns and len(fields):
            fields = self._with_borrowed_times(source, fields)
        unforwarded = "forwarded" not in fields.columns or not fields["forwarded"].count()
        if self._options.forwarded_user and unforwarded and len(fields) and not self._skips.requests:
            self._skips.remark(source, "no forwarded address was found at its start, so clients are users")
        self._skips.requests += len(fields)
        self._skips.with_user += fields["user"].count() if "user" in fields.columns else 0
        return self.requests(fields)

    def sift(
        self, source: str, fields: pl.DataFrame, *, can_wait: bool = False
    ) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """The rows that are requests, and any others with their reason in `skip`."""
        fields = self._with_ids(self.with_values(source, fields, can_wait=can_wait))
        rules = self._rules(source, fields)
        # One query for all the rules, since each query has a fixed cost.
        broken = fields.select(**{skip.name: rule for skip, rule in rules.items()})
        hits = {Skip[column.name]: column for column in broken if column.any()}
        if not hits and not fields["skip"].count():
            return fields, None
        skipped = fields["skip"].is_not_null()
        for hit in hits.values():
            skipped |= hit
        places = skipped.arg_true()
        left = pl.DataFrame([fields[name].gather(places) for name in _OF_SKIPPED if name in fields.columns])
        reasons = left["skip"].clone()
        for skip, hit in reversed(hits.items()):
            reasons = reasons.scatter(hit.gather(places).arg_true(), skip.value)
        if fields["skip"].count():
            reasons = fields["skip"].gather(places).fill_null(reasons)
        kept = ~skipped.fill_null(False) if skipped.has_nulls() else ~skipped
        return pl.DataFrame([column.filter(kept) for column in fields]), left.replace_column(0, reasons)

    @staticmethod
    def requests(kept: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame(
            {
                role: kept[name]
                for role, name in _CLEANED.items()
                if name == "file" or (name in kept.columns and kept[name].count())
            }
        )

    def _with_ids(self, fields: pl.DataFrame) -> pl.DataFrame:
        if parts := sorted((name for name in fields.columns if name.startswith("file+")), key=_part_number):
            # A path or a query brings its own mark, and any other part gets a slash.
            marked = (pl.col(name).str.replace(r"^([^/?])", "/${1}") for name in parts)
            file = pl.concat_str("file", *(part.replace("/-", None) for part in marked), ignore_nulls=True)
            fields = fields.with_columns(file=pl.when(file != "").then(file))
        if "edge" in fields.columns:
            # A name that is cut here is still too long to be an edge's, but cannot overfill a record.
            edge = pl.col("edge")
            fields = fields.with_columns(pl.when(edge != "-").then(edge.str.head(MAX_EDGE_NAME + 1)))
        if self._options.strip_query:
            path = pl.col("file").str.splitn("?", 2).struct[0]
            fields = fields.with_columns(file=pl.when(path != "").then(path))
        if self._options.user_column == NO_COLUMN:
            return fields.drop("user", strict=False)
        users = http.without_ports(fields["user"]) if "user" in fields.columns else None
        if "forwarded" in fields.columns:
            forwarded = http.first_forwarded(fields["forwarded"])
            fields = fields.with_columns(forwarded)
            # Envoy's own format has no other word on the client.
            first, second = (forwarded, users) if self._options.forwarded_user else (users, forwarded)
            users = second if first is None else first if second is None else first.fill_null(second)
        return fields if users is None else fields.with_columns(user=users)

    def _with_borrowed_times(self, source: str, fields: pl.DataFrame) -> pl.DataFrame:
        """The worker gives a line with no time its record's. A file has only the line above."""
        seconds = fields["seconds"]
        if seconds.has_nulls():
            line = fields.filter(seconds.is_null())["line"][0]
            self._skips.remark(
                f"{source}, line {line}", "a line with no time took that of the request before it"
            )
            seconds = seconds.forward_fill()
            earlier = self._last_time.get(source)
            seconds = seconds.backward_fill() if earlier is None else seconds.fill_null(earlier)
            fields = fields.with_columns(seconds)
        if seconds[-1] is not None:
            self._last_time[source] = seconds[-1]
        return fields

    def with_values(self, source: str, fields: pl.DataFrame, *, can_wait: bool) -> pl.DataFrame:
        """Read the times and sizes. This counts nothing, so it may be tried again after an UnsettledError."""
        try:
            fields = self._with_seconds(source, fields)
        finally:
            # These lines may settle the sizes even if their times have to wait.
            sizes = self._bytes(source, fields, can_wait) if "size" in fields.columns else None
        return fields if sizes is None else fields.with_columns(bytes=sizes)

    def _bytes(self, source: str, fields: pl.DataFrame, can_wait: bool) -> pl.Series:
        texts = _unless_skipped(fields, "size")
        try:
            return self._sizes.sizes(texts)
        except AmbiguityError as error:
            # With no edges given, sizes may never be used, so they must not stop the log.
            if self._options.edges or (can_wait and not isinstance(error, ConflictError)):
                raise _placed(error, source, fields.filter(size=error.text)["line"][0]) from None
            return self._sizes.sizes(texts, or_no_size=True)

    def _remark_on_sizes(self, source: str, fields: pl.DataFrame) -> None:
        if len(bad := fields.filter(bytes=NO_SIZE)):
            self._skips.remark(
                f"{source}, line {bad['line'][0]}",
                "a size that is no whole number of bytes, or needs --decimal-mark, is passed on as -1, "
                "which only a worker with --edges rejects",
            )
        if self._sizes.rounded and len(rounded := fields.filter(size=self._sizes.rounded)):
            self._skips.remark(f"{source}, line {rounded['line'][0]}", ROUNDED)

    def _with_seconds(self, source: str, fields: pl.DataFrame) -> pl.DataFrame:
        if not {"time", "date"} & set(fields.columns) or self._options.time_column == NO_COLUMN:
            return fields
        if "date" in fields.columns:
            time = date = pl.col("date") if self._options.time_format else spelled_out(fields["date"])
            if "time" in fields.columns:
                time = pl.col("time")
                joined = pl.when(time.str.contains(_CLOCK_ONLY)).then(date + " " + time)
                time = pl.coalesce(joined, time, date) if _stand_alone(fields) else pl.coalesce(joined, time)
            fields = fields.with_columns(time=time)
        if fields["skip"].count():
            fields = fields.with_columns(_unless_skipped(fields, "time"))
        if self._counts_days(source, fields):
            fields = fields.with_columns(time=spelled_out(fields["time"]))
        if not fields["time"].count() and source not in self._timed:
            return fields
        self._timed.add(source)
        try:
            return fields.hstack([self._times.seconds(fields["time"]).alias("seconds")])
        except AmbiguityError as error:
            lines = fields.filter(pl.col("time").str.contains(error.text, literal=True))["line"]
            raise _placed(error, source, lines[0] if len(lines) else fields["line"][0]) from None

    def _counts_days(self, source: str, fields: pl.DataFrame) -> bool:
        """Only a table can come from a spreadsheet, and its first times settle it."""
        if _stand_alone(fields) or self._options.time_format:
            return False
        if source not in self._in_days and fields["time"].count():
            self._in_days[source] = are_day_numbers(fields["time"])
            if self._in_days[source]:
                self._skips.remark(
                    source,
                    "its times were read as a spreadsheet's day numbers; for seconds, give --time-format s",
                )
        elif self._in_days.get(source) and (fields["time"].cast(pl.Float64, strict=False) > 80_000).any():
            raise InputError(
                f"{source}: its times start like day numbers and go on like seconds: give --time-format s"
            )
        return self._in_days.get(source, False)

    def _http_rules(self, source: str, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """The `method` and `status` of a shop's orders are no reason to drop them."""
        flags = {"method": self._options.method_column, "status": self._options.status_column}
        present = {role for role, word in flags.items() if role in fields.columns and word != NO_COLUMN}
        if not present:
            return {}
        method, status = (pl.col(role) if role in present else pl.lit(None, pl.String) for role in flags)
        is_get = method.str.contains("(?i)^GET( |$)")
        if _stand_alone(fields):
            sure = fields.get_column("http", default=pl.Series([None], dtype=pl.Boolean))
            not_get, not_served = ~is_get, ~status.str.contains(http.SERVED)
            if sure.has_nulls():
                known = pl.col("http").fill_null(False) if "http" in fields.columns else pl.lit(False)
                verb = method.str.contains(http.METHOD).fill_null(False)
                answered = method.is_not_null() & status.str.contains(http.STATUS)
                # Envoy logs a bare connection with no path and the status 0.
                failed = status.str.contains(http.UNANSWERED) & (
                    verb | (pl.col("file").fill_null("-") == "-")
                )
                not_get &= known | verb | answered | (flags["method"] is not None)
                is_http = known | answered | failed | (flags["status"] is not None)
                not_served &= is_http | http.is_status_alone() if "status" in present else is_http
            rules = {Skip.NOT_GET: not_get, Skip.NOT_SERVED: not_served}
            return {
                skip: rule for (skip, rule), role in zip(rules.items(), flags, strict=True) if role in present
            }
        shown = self._over_http.setdefault(source, {role for role in present if flags[role]})
        if shown != present:
            shown |= _http_columns(fields.filter(pl.col("skip").is_null()), present)
        if "status" in present - shown and fields["status"].str.contains(r"^(404|50[23])$").any():
            self._skips.remark(
                source, "its statuses were not taken for HTTP's; if they are, give --status-column"
            )
        if not shown:
            return {}
        rules = {Skip.NO_STATUS: pl.any_horizontal(pl.col(*shown).is_null())}
        if "method" in shown:
            rules[Skip.NOT_GET] = ~is_get
        if "status" in shown:
            rules[Skip.NOT_SERVED] = ~status.str.contains(http.SERVED)
        return rules

    def _rules(self, source: str, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """When a row is skipped. The first rule that it breaks gives the reason."""
        rules = self._http_rules(source, fields)
        rules[Skip.NO_FILE] = pl.col("file").is_null()
        ids = [name for name in ("file", "user", "round") if name in fields.columns]
        # Bytes are counted at no cost, and characters only where the bytes are too many.
        longest = fields.select(pl.col(*ids).str.len_bytes().max().fill_null(0))
        if long := [name for name in ids if longest[name][0] > MAX_ID_LENGTH]:
            rules[Skip.LONG_ID] = pl.any_horizontal(pl.col(*long).str.len_chars() > MAX_ID_LENGTH)
        if "seconds" in fields.columns:
            if not _stand_alone(fields):
                rules[Skip.NO_TIME] = pl.col("time").is_null()
            for doubt in set(self._times.doubts.values()):
                texts = [text for text, kind in self._times.doubts.items() if kind == doubt]
                rules[doubt] = pl.col("time").is_in(texts)
            rules[Skip.BAD_TIME] = pl.col("seconds").is_null() & pl.col("time").is_not_null()
        if self._options.edges and self._sizes.doubts:
            doubtful = pl.col("size").is_in(self._sizes.doubts)
            rules[Skip.DOUBTFUL_NUMBER] = doubtful | rules.get(Skip.DOUBTFUL_NUMBER, False)
        if self._options.edges and "bytes" in fields.columns:
            rules[Skip.BAD_SIZE] = pl.col("bytes") == NO_SIZE
        if self._options.edges and "edge" in fields.columns:
            rules[Skip.UNKNOWN_EDGE] = ~pl.col("edge").is_in(self._options.edges)
        return rules


def _stand_alone(fields: pl.DataFrame) -> bool:
    """Whether the worker could meet these lines, so that none may be judged by its neighbours."""
    return "item" in fields.columns


def _part_number(role: str) -> int:
    return int(role.partition("+")[2])


def _unless_skipped(fields: pl.DataFrame, role: str) -> pl.Series:
    return fields[role].set(fields["skip"].is_not_null(), None) if fields["skip"].count() else fields[role]


def _http_columns(rows: pl.DataFrame, present: set[str]) -> set[str]:
    """Which of a table's `method` and `status` are HTTP's."""
    has_methods = "method" in present and rows["method"].str.contains(r"^[A-Za-z]+( |$)").any()
    if has_methods and "status" in present and rows["status"].str.contains(http.STATUS).any():
        return present
    if has_methods and rows["method"].str.contains(http.METHOD).all():
        return {"method"}
    if "status" in present:
        stated = rows.filter(pl.col("status") != "-").select(http.is_status_alone()).to_series()
        if 2 * stated.sum() > len(stated):
            return {"status"}
    return set()


def _placed(error: AmbiguityError, source: str, line: int) -> InputError:
    kind = InputError if isinstance(error, ConflictError) else UnsettledError
    return kind(f"{source}, line {line}: {error}")


def as_requests(frame: pl.DataFrame, keep_times: bool) -> Requests:
    wanted = ("user", "time" if keep_times else "", "round", "size", "edge")
    others = (frame[name].to_list() if name in frame.columns else None for name in wanted)
    return Requests(frame["file"].to_list(), *others)
