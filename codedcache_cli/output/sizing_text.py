"""Rate against cache size, for a person to read. Every function takes one summary for each size."""

from collections.abc import Sequence

from codedcache_cli.output.columns import Column, Summary, amount, cells, saving_columns
from codedcache_cli.output.summary_text import closing_notes, heading, ordinary_heading
from codedcache_cli.output.terminal import counted, table


def format_sizes(summaries: Sequence[Summary], seats: int | None = None) -> str:
    first, columns = summaries[0], saving_columns(summaries, "rate")
    settings = first["settings"]
    if "edges" in settings:
        caches = counted(len(settings["edges"]), "edge")
        notes = [
            f"Rate: {settings['unit']} the server sends in a round, on average. Saving: against no cache."
        ]
    else:
        caches = counted(settings["users"], "user")
        columns.append(Column("refill", "mean_refill", "{:.3f}".format))
        notes = [
            "Rate: files the server sends in a round, on average. Cache: each user's room, in files.",
            "Saving: against no cache. Refill: files one cache fetches between rounds.",
        ]
    columns.insert(0, Column("cache", "cache", amount(settings, ",g")))
    sizes = [summary["settings"]["cache"] for summary in summaries]
    sections = [heading(summaries, caches, seats), _table(sizes, summaries, columns)]
    if first["ordinary_rounds"]:
        sections.append(ordinary_heading(first))
        sections.append(_table(sizes, [summary["ordinary_rounds"] for summary in summaries], columns))
    if any(summary["tail"] for summary in summaries):
        notes.append(f"TopRank ranked only {settings['max_tracked']:,} files (--max-tracked).")
    return "\n\n".join([*sections, "\n".join(notes + closing_notes(first, columns))])


def _table(sizes: Sequence[float], totals: Sequence[Summary], columns: Sequence[Column]) -> str:
    rows = [["no cache", *cells(columns, {"cache": 0, "mean_rate": totals[0]["no_cache_rate"]})]]
    for size, total in zip(sizes, totals, strict=True):
        rows.append(["", *cells(columns, {})])
        rows += [
            [name, *cells(columns, costs | {"cache": size})] for name, costs in total["policies"].items()
        ]
    return table(["policy", *(column.title for column in columns)], rows)
