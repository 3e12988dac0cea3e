"""`coverlab export`"""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.display import say
from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.outputs.endings import MODELS, either

if TYPE_CHECKING:
    from coverlab.api.export import Destination, Exported


def command(
    out: Annotated[
        str,
        typer.Option(
            "--out",
            metavar="PATH",
            help=f"Where to write: a {either(MODELS)} file for one model, or a new or empty "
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
            metavar="|".join(["tables", *(ending[1:] for ending in MODELS)]),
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
    from coverlab.api.export import open_export
    from coverlab.plugins.loading import describe_failure

    with open_export(
        arguments or [], out, kind, store, plugin or [], config_dir, config_name
    ) as export:
        for notice in export.instances.notices:
            display.note(notice)
        progress = _Progress(export.destination)
        try:
            entries = export.write(linear=linear, on_entry=progress.tell)
        except KeyboardInterrupt:
            say("Interrupted. The instances that were already written are complete.")
            raise
        except InputError:
            raise
        except Exception as error:  # a full disk, or a plug-in's fault
            say(f"error: Cannot export to {out}: {describe_failure(error)}")
            raise typer.Exit(1) from None
    for line in _closing_lines(export.destination, entries, plugin or []):
        print(display.printable(line))
    raise typer.Exit(int(any(entry.error for entry in entries)))


class _Progress:
    """A line for each instance. A sweep prints no note and no reason twice."""

    def __init__(self, destination: "Destination") -> None:
        self._as_tables = destination.as_tables
        self._printed: set[str] = set()

    def tell(self, entry: "Exported") -> None:
        if entry.error:
            failure = f"error: {entry.problem}-{entry.instance_id} was not exported."
            say(" ".join([failure, *self._unprinted([entry.error])]))
            return
        sizes = ", ".join(self._size(name, size) for name, size in entry.sizes.items())
        say(f"Wrote {entry.path} ({sizes})" if sizes else f"Wrote {entry.path}")
        for note in self._unprinted(entry.notes):
            say(f"note: {note}")

    def _unprinted(self, texts: Sequence[str]) -> list[str]:
        new = [text for text in texts if text not in self._printed]
        self._printed.update(new)
        return new

    def _size(self, name: str, size: int) -> str:
        if self._as_tables:
            return f"{count(size, 'row')} in {name.removesuffix('_rows')}.csv"
        return f"{size:,} {name}"


def _closing_lines(
    destination: "Destination", entries: Sequence["Exported"], plugins: Sequence[Path]
) -> Iterator[str]:
    written = [entry.path for entry in entries if entry.path]
    if written and destination.indexed:
        yield (
            f"Exported {len(written):,} of {count(len(entries), 'instance')}. "
            f"The index is {destination.index}."
        )
    if written and destination.as_tables:
        which = "the first" if len(written) > 1 else "it"
        yield f"To solve {which}: {solve_command(written[0], plugins)}"


def solve_command(folder: Path, plugins: Sequence[Path]) -> str:
    from coverlab.coverage.export_folder import CONFIG

    path = str(folder / CONFIG)
    words = [f"./{path}" if path.startswith(("-", "~")) else path]
    words += [word for plugin in plugins for word in ("--plugin", str(plugin))]
    return shlex.join(["coverlab", "solve", *words])
