"""Lays out --help without Typer's type names and doubled brackets."""

import re
from typing import Any

from typer.core import TyperArgument

from coverlab.cli.repeats import StrictCommand

_TYPE_NOTE = re.compile(r"\s+\[(required|[\d<>=]*x[\d<>=]+)\]$")


class Command(StrictCommand):
    """An argument's metavar is shown as it is written, with its own brackets."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (param for param in self.params if isinstance(param, TyperArgument))
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                is_argument = isinstance(param, TyperArgument)
                name = re.sub(r"[][]", "", str(param.metavar)) if is_argument else record[0]
                row = (name, _TYPE_NOTE.sub("", record[1]))
                sections["Arguments" if is_argument else "Options"].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
