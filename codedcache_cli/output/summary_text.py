"""A run's summary, for a person to read."""

from collections.abc import Sequence

from codedcache.units import BYTES
from codedcache_cli.output.columns import (
    Column,
    Summary,
    amount,
    cache_size,
    cells,
    saving_columns,
    users_repeat,
)
from codedcache_cli.output.terminal import counted, table


def format_summary(summary: Summary, seats: int | None = None) -> str:
    settings, columns = summary["settings"], _columns(summary)
    if "edges" in settings:
        caches = f"{counted(len(settings['edges']), 'edge')}, each caching {cache_size(settings)}"
    else:
        caches = f"{counted(settings['users'], 'user')}, each caching {cache_size(settings)}"
    sections = [heading([summary], caches, seats), _table(summary, columns)]
    if ordinary := summary["ordinary_rounds"]:
        sections += [ordinary_heading(summary), _table(ordinary, columns)]
    return "\n\n".join([*sections, "\n".join(_notes(summary, columns))])


def heading(summaries: Sequence[Summary], caches: str, seats: int | None) -> str:
    first = summaries[0]
    lines = [f"{counted(first['requests'], 'request')} in {counted(first['rounds'], 'round')}; {caches}."]
    if seats:
        lines.append(
            f"Users were made concurrent, in {counted(seats, 'seat')}: this is not the log's own order."
        )
    if users_repeat(summaries):
        lines += [
            f"Users repeat: a round has {first['mean_users']:.1f} on average. "
            "With one cache each, they would get the layered saving.",
            "The plain saving needs a cache behind every request. Try --edges N for what is really sent,",
            "or --seats N to replay the log with N users at a time.",
        ]
    return "\n".join(lines)


def _columns(summary: Summary) -> list[Column]:
    total, whole = amount(summary["settings"], ",.0f"), "{:,.0f}".format
    columns = [*saving_columns([summary], "mean rate"), Column("regret", "regret", total)]
    if "edges" in summary["settings"]:
        return [*columns, Column("files held", "mean_popular", whole)]
    if summary["best_fixed"]:
        columns.append(Column("regret vs fixed", "regret_vs_best_fixed", total))
    return [
        *columns,
        Column("group size", "mean_popular", whole),
        Column("refill", "mean_refill", "{:.3f}".format),
    ]


def _table(totals: Summary, columns: Sequence[Column]) -> str:
    lines = [
        ("no cache", {"mean_rate": totals["no_cache_rate"]}),
        *totals["policies"].items(),
        ("best fixed", totals["best_fixed"]),
        ("oracle", totals["oracle"]),
    ]
    rows = [[name, *cells(columns, costs)] for name, costs in lines if costs]
    return table(["policy", *(column.title for column in columns)], rows)


def _notes(summary: Summary, columns: Sequence[Column]) -> list[str]:
    unit = "bytes" if summary["settings"].get("unit") == BYTES else "files"
    notes = [
        f"Rate: {unit} the server sends in a round. Saving: against no cache.",
        f"Regret: {unit} sent in all, beyond an oracle that sees each round in advance.",
        "Files held: whole or in stripes, on average. lfu and lru are ordinary caches, which code nothing."
        if "edges" in summary["settings"]
        else "Group size: files cached in part. Refill: files one cache fetches between rounds.",
    ]
    if summary["best_fixed"]:
        notes.append("Regret vs fixed: the same, beyond the best unchanging group in hindsight.")
    if summary["tail"]:
        notes.append(
            f"The limit of {summary['settings']['max_tracked']:,} tracked files (--max-tracked) applied: "
            f"{summary['tail']:,} files ended in TopRank's unranked tail."
        )
    if summary["forgotten"]:
        notes.append(
            f"To bound memory, the counts of {summary['forgotten']:,} rarely requested ids were dropped."
        )
    return notes + closing_notes(summary, columns)


def ordinary_heading(summary: Summary) -> str:
    left_out = summary["rounds"] - summary["ordinary_rounds"]["rounds"]
    most = f"{summary['settings']['users']:,}"
    return f"Without the {counted(left_out, 'round')} of more than {most} requests (attacks):"


def closing_notes(summary: Summary, columns: Sequence[Column]) -> list[str]:
    notes = [f"Not counted: {count:,} requests ({reason})." for reason, count in summary["refused"].items()]
    if any(column.key == "layered_saving" for column in columns):
        notes.insert(0, "Layered: the same with one cache per user, however many requests the user makes.")
    return notes
