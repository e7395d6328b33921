"""The ids of files, users and edges, from the fields that hold them."""

import polars as pl

from codedcache.settings import MAX_EDGE_NAME
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.values import http


def with_ids(fields: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    if parts := sorted((name for name in fields.columns if name.startswith("file+")), key=_part_number):
        # A path or a query brings its own mark, and any other part gets a slash.
        marked = (pl.col(name).str.replace(r"^([^/?])", "/${1}") for name in parts)
        file = pl.concat_str("file", *(part.replace("/-", None) for part in marked), ignore_nulls=True)
        fields = fields.with_columns(file=pl.when(file != "").then(file))
    if "edge" in fields.columns:
        # A name that is cut here is still too long to be an edge's, but cannot overfill a record.
        edge = pl.col("edge")
        fields = fields.with_columns(pl.when(edge != "-").then(edge.str.head(MAX_EDGE_NAME + 1)))
    if options.strip_query:
        path = pl.col("file").str.splitn("?", 2).struct[0]
        fields = fields.with_columns(file=pl.when(path != "").then(path))
    if options.user_column == NO_COLUMN:
        return fields.drop("user", strict=False)
    users = http.without_ports(fields["user"]) if "user" in fields.columns else None
    if "forwarded" in fields.columns:
        forwarded = http.first_forwarded(fields["forwarded"])
        fields = fields.with_columns(forwarded)
        # Envoy's own format has no other word on the client.
        first, second = (forwarded, users) if options.forwarded_user else (users, forwarded)
        users = second if first is None else first if second is None else first.fill_null(second)
    return fields if users is None else fields.with_columns(user=users)


def _part_number(role: str) -> int:
    return int(role.partition("+")[2])
