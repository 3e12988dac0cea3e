"""coverlab export"""

import functools
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.core.errors import InputError

if TYPE_CHECKING:
    from coverlab.coverage.export.destination import Destination
    from coverlab.coverage.export.index import Exported


def command(
    out: Annotated[
        str,
        typer.Option(
            "--out",
            metavar="PATH",
            help="Where to write: a .mps, .lp or .cip file for one model, or a new or empty "
            "folder.",
        ),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXPERIMENT|RUN_ID] [OVERRIDES]...",
            help="What to export: an experiment and key=value overrides as for `coverlab run`, "
            "or the ids of stored runs.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="tables|mps|lp|cip",
            help="When --out is a folder, the format in which each instance is written. The "
            "folder also gets an index. Add .gz to compress, as in mps.gz.",
        ),
    ] = None,
    linear: Annotated[
        bool,
        typer.Option("--linear", help="Write an exact linear reformulation of a nonlinear model."),
    ] = False,
    store: options.StoreOption = options.DEFAULT_STORE,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """Write a model for another solver, or an instance as tables.

    The model is the textbook formulation that method=compact solves.

    \b
    coverlab export problem=grid problem.size=10 --out grid.mps
    coverlab export problem=angular seed=3 --out instance
    coverlab export problem=deployment seed=0,1,2 --out models --format lp
    """
    from coverlab.api.exporting import export_to
    from coverlab.api.instances import instances
    from coverlab.cli.delivery import say
    from coverlab.coverage.export.destination import Destination
    from coverlab.plugins.loading import describe_failure
    from coverlab.plugins.registry import plugged_in

    with plugged_in(plugin or []):
        found = instances(arguments or [], store, config_dir, config_name)
        destination = Destination.of(out, kind, found.specs)
        for notice in found.notices:
            display.note(notice)
        told = functools.partial(_tell, set())
        try:
            entries = export_to(destination, found, linear=linear, on_entry=told)
        except KeyboardInterrupt:
            say("Interrupted. The instances that were already written are complete.")
            raise
        except InputError:
            raise
        except Exception as error:  # a full disk, or a plug-in's fault
            say(f"error: Cannot export to {out}: {describe_failure(error)}")
            raise typer.Exit(1) from None
    if closing := _closing(destination, entries, plugin or []):
        print(display.printable(closing))
    raise typer.Exit(int(any(entry.error for entry in entries)))


def _tell(said: set[str], entry: "Exported") -> None:
    """A sweep gives each note and each reason once. `said` has those given so far."""
    from coverlab.cli.delivery import say

    if entry.error:
        reason = "" if entry.error in said else f" {entry.error}"
        say(f"error: {entry.problem}-{entry.instance_id} was not exported.{reason}")
        said.add(entry.error)
        return
    sizes = ", ".join(itertools.starmap(_size_text, entry.sizes.items()))
    say(f"Wrote {entry.path}{f' ({sizes})' if sizes else ''}")
    for note in entry.notes:
        if note not in said:
            said.add(note)
            say(f"note: {note}")


def _size_text(name: str, size: int) -> str:
    if name.endswith("_rows"):
        return f"{display.count(size, 'row')} in {name.removesuffix('_rows')}.csv"
    return f"{size:,} {name}"


def _closing(
    destination: "Destination", entries: "list[Exported]", plugins: list[Path]
) -> str | None:
    from coverlab.coverage.export.destination import INDEX, TABLES

    written, lines = [entry.path for entry in entries if entry.path], []
    if written and destination.indexed:
        lines.append(
            f"Exported {len(written):,} of {display.count(len(entries), 'instance')}. "
            f"The index is {destination.path / INDEX}."
        )
    if written and destination.format == TABLES:
        from coverlab.coverage.export.instance_folder import solve_command

        which = "the first" if len(written) > 1 else "it"
        lines.append(f"To solve {which}: {solve_command(written[0], plugins)}")
    return "\n".join(lines)
