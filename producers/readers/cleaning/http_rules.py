"""Which rows an HTTP method or status rules out."""

import polars as pl

from producers.readers.cleaning.rows import stand_alone
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip, SkipReport
from producers.readers.values import http


class HttpRules:
    def __init__(self, options: ReadOptions, skips: SkipReport) -> None:
        self._options, self._skips = options, skips
        self._over_http: dict[str, set[str]] = {}

    def rules(self, source: str, fields: pl.DataFrame) -> dict[Skip, pl.Expr]:
        """The `method` and `status` of a shop's orders are no reason to drop them."""
        flags = {"method": self._options.method_column, "status": self._options.status_column}
        present = {role for role, word in flags.items() if role in fields.columns and word != NO_COLUMN}
        if not present:
            return {}
        method, status = (pl.col(role) if role in present else pl.lit(None, pl.String) for role in flags)
        is_get = method.str.contains("(?i)^GET( |$)")
        if stand_alone(fields):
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
