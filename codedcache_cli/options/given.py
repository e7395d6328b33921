"""The engine flags that were really given, for the commands that take the others from the stored settings."""

import copy
from collections.abc import Collection
from contextlib import suppress
from dataclasses import field, fields, make_dataclass, replace
from functools import cache
from typing import Annotated, Any, get_args

import typer

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.settings import Settings, edge_names
from codedcache.units import parse_cache
from codedcache_cli.options.engine import EngineOptions
from streams.settings import GivenSettings


def _flag_only(annotation: Any) -> Any:
    kind, shared = get_args(annotation)
    option = copy.copy(shared)
    option.envvar, option.show_default = None, False
    return Annotated[kind, option]


# With no variables: run beside a worker, it would take that worker's old settings for an order.
ChangeOptions: Any = make_dataclass(
    "ChangeOptions",
    [(flag.name, _flag_only(flag.type), field(default=flag.default)) for flag in fields(EngineOptions)],
    frozen=True,
)


def given_settings(
    context: typer.Context, options: EngineOptions, unset: Collection[str] = ()
) -> GivenSettings:
    """`unset` may name the window and the catalog."""
    given = {
        flag.name: getattr(options, flag.name)
        for flag in fields(options)
        if (source := context.get_parameter_source(flag.name)) is not None and source.name != "DEFAULT"
    }
    for name in given.keys() & unset:
        raise InputError(f"give --{name} or --no-{name}, not both")
    read_catalog = cache(options.read_catalog)

    def over(stored: Settings | None) -> Settings:
        if stored is None:
            return options.settings_for(options.cache, catalog=read_catalog(options.edges is not None))
        values = {"policies" if name == "policy" else name: value for name, value in given.items()}
        values |= {name: Catalog() if name == "catalog" else None for name in unset}
        if "cache" in given:
            values["cache"], values["unit"] = parse_cache(given["cache"])
        if "catalog" in given:
            values["catalog"] = read_catalog(bool(edge_names(given.get("edges", stored.edges))))
        return replace(stored, **values)

    return GivenSettings({name.replace("_", "-"): _as_typed(value) for name, value in given.items()}, over)


def _as_typed(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def require_sense(given: GivenSettings) -> None:
    """Refuse now what would be wrong whatever is stored. Some flags are right only with stored edges."""
    try:
        given.over(None)
    except InputError:
        with suppress(InputError):
            if "edges" not in given.flags:
                return _require_policies(given.over(Settings(edges=["any"])))
        raise


def _require_policies(settings: Settings) -> None:
    from codedcache.policies import policy_for

    for policy in settings.policies:
        policy_for(policy, settings)
