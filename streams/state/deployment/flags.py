"""Settings under the names of their flags, which is how they are stored, compared and shown."""

import hashlib
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import orjson

from codedcache.catalog import Catalog
from codedcache.settings import Settings, edge_names
from codedcache.units import BYTES
from streams.kafka.cluster import Cluster

Flags = Mapping[str, Any]


def fingerprint(settings: Settings, partitions: int) -> dict[str, Any]:
    """The settings that the state depends on."""
    catalog = settings.catalog
    # Sizes are left out where they are not used, so a catalog keeps the digest that format 1 gave it.
    sizes = [catalog.sizes] if settings.unit == BYTES and catalog.sizes else []
    digest = hashlib.sha256(orjson.dumps([catalog.files, catalog.weights, *sizes])).hexdigest()[:16]
    return {
        "users": settings.users,
        "cache": f"{settings.cache:.0f}B" if settings.unit == BYTES else float(settings.cache),
        "edges": _edges_flag(settings.edges),
        "policy": ",".join(settings.policies),
        "delta": settings.delta,
        "history": settings.history,
        "catalog": f"of {len(catalog):,} files with digest {digest}" if len(catalog) else None,
        "window": settings.window and float(settings.window),
        "grace": settings.window and float(settings.grace),
        "max-tracked": settings.max_tracked,
        "replan-every": settings.replan_every if settings.replan_every > 1 else None,
        "partitions": partitions,
    }


def _edges_flag(edges: Sequence[str]) -> int | str | None:
    return (len(edges) if edges == edge_names(len(edges)) else ",".join(edges)) if edges else None


def settings_from(flags: Flags, catalog: Catalog) -> Settings:
    """The inverse of `fingerprint`, which has only the catalog's digest."""
    values = {name.replace("-", "_"): value for name, value in flags.items() if value is not None}
    del values["partitions"]
    if isinstance(values.get("edges"), str):
        values["edges"] = values["edges"].split(",")
    values.update(policies=values.pop("policy"), catalog=catalog)
    return Settings(**values)


def differing(one: Flags, other: Flags) -> list[str]:
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def shown(flags: Flags, name: str) -> str:
    value = flags.get(name)
    if value is None:
        return "1" if name == "replan-every" else "unset"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def command_line(command: str, cluster: Cluster, flags: Mapping[str, object]) -> str:
    """Ready to paste into a shell. Secrets stay in their variables."""
    defaults = Cluster()
    reaching = {
        field.name.replace("_", "-"): getattr(cluster, field.name)
        for field in fields(cluster)
        if field.repr and getattr(cluster, field.name) != getattr(defaults, field.name)
    }
    words = ["codedcache", command]
    for name, value in {**reaching, **flags}.items():
        words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return shlex.join(words)
