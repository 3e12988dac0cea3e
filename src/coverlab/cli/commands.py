"""The list of commands, and what holds for all: their help, repeated options, and notes."""

import copy
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperOption

from coverlab.cli import (
    check,
    configs,
    display,
    export,
    report,
    reproduce,
    results,
    run,
    show,
    solve,
    stores,
    tune,
)
from coverlab.core.errors import InputError

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.command,
    "solve": solve.command,
    "tune": tune.command,
    "status": results.status_command,
    "results": results.results_command,
    "show": show.command,
    "report": report.command,
    "reproduce": reproduce.command,
    "export": export.command,
    "check": check.command,
    "ui": stores.ui_command,
    "sync": stores.sync_command,
    "merge": stores.merge_command,
    "remove": stores.remove_command,
    "list": configs.list_command,
}
_TYPE_NOTE = re.compile(r"\s+\[(required|[\d<>=]*x[\d<>=]+)\]$")
# Any other option may be repeated, as when a caller overrides what a wrapper script gives.
_NEVER_REPEATED = "--store"


class _Command(TyperCommand):
    """Its help has no type names, and shows an argument's metavar with its own brackets."""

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

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuses or points out an option given twice, of which Typer would take the last."""
        for name, values in self._repeated_options(ctx, args):
            # The values are not shown, since a URI may hold a password.
            times = "twice" if len(values) == 2 else f"{len(values)} times"
            if name == _NEVER_REPEATED:
                raise InputError(f"{name} is given {times}, but takes one value. Give it once.")
            if len(set(values)) > 1:
                display.note(f"{name} is given {times}. The last value is used.")
        return super().parse_args(ctx, args)

    def _repeated_options(self, ctx: Any, args: list[str]) -> Iterator[tuple[str, list[str]]]:
        # A copy of the command in which such options collect all of their values.
        probe = copy.copy(self)
        probe.params = [copy.copy(param) for param in self.params]
        single = [
            param
            for param in probe.params
            if isinstance(param, TyperOption) and not (param.multiple or param.is_flag)
        ]
        for option in single:
            option.multiple = True
        given = probe.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(values := given.get(option.name or "", [])) > 1:
                yield option.opts[0], values


class _Notes(logging.Handler):
    """What the functions log as a warning, a command prints as a note."""

    def emit(self, record: logging.LogRecord) -> None:
        display.note(record.getMessage())


@contextmanager
def _printing_notes() -> Iterator[None]:
    """A plug-in's own set-up of logging must neither hide the notes nor print them twice."""
    logger, handler = logging.getLogger("coverlab"), _Notes()
    level, propagates = logger.level, logger.propagate
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"coverlab {metadata.version('coverlab')}")
        raise typer.Exit


app = typer.Typer(
    help="Solve sensor-placement problems, and run and compare experiments on them.\n\nTo get "
    "started, try `coverlab run demo` and then `coverlab report demo`. `coverlab COMMAND --help` "
    "explains each command.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name, _function in _COMMANDS.items():
    app.command(_name, cls=_Command)(_function)


@app.callback()
def _options(
    context: typer.Context,
    _: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    context.with_resource(_printing_notes())
