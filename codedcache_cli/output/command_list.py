"""The list of subcommands in `--help`."""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperGroup


class CommandList(TyperGroup):
    """Lists each command under its `rich_help_panel`, and wraps a description that Typer would cut off."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        sections = defaultdict(list)
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            first_paragraph = inspect.cleandoc(command.help or "").partition("\n\n")[0]
            sections[heading].append((name.ljust(width), first_paragraph))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
