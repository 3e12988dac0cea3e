"""coverlab check"""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from coverlab.cli import display, options
from coverlab.errors import InputError


def command(
    placement: Annotated[
        Path,
        typer.Option(
            "--placement",
            metavar="FILE",
            help="A table with a row for each sensor, or a .sol file for the exported model.",
        ),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN_ID|OVERRIDES]...", help="key=value as for solve, or a stored run's id."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="ROLE=NAME", help="The table's name for a column."),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option("--crs", metavar="SYSTEM", help="The system of the table's x and y."),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option("--layer", metavar="NAME", help="The layer or worksheet with the sensors."),
    ] = None,
    match: Annotated[
        str | None,
        typer.Option(
            "--match",
            metavar="number0|number1|id|position",
            help="How rows name their sites: by number from 0 or from 1, by id or by coordinates.",
        ),
    ] = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the record.")] = False,
    out: options.OutOption = None,
    targets_out: options.TargetsOutOption = None,
    plot: options.PlotOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """Score a placement that was made elsewhere. Exits with 1 if it breaks a rule.

    \b
    coverlab check problem=grid problem.size=10 --placement grid.sol
    coverlab check plan.yaml --placement cameras.geojson --plot today.png
    """
    from coverlab.api.checking import check_file, read_options
    from coverlab.api.instances import one_instance
    from coverlab.api.request import plugged_in
    from coverlab.cli.answer import print_answer
    from coverlab.cli.delivery import real_path, say
    from coverlab.cli.outputs import check_outputs, write_outputs
    from coverlab.inputs.files import InputFile
    from coverlab.problems.plugins import describe_failure

    reading = read_options(_columns(column or []), crs, layer, match)
    file = InputFile.read(placement)
    for option, path in (("--out", out), ("--targets-out", targets_out), ("--plot", plot)):
        if path and real_path(path) == real_path(placement):
            raise InputError(f"{option} {path} would overwrite the placement. Give another name.")
    with plugged_in(plugin or []):
        spec = one_instance(arguments or [], store, config_dir, config_name, display.note)
        check_outputs(out, plot, spec, targets_out=targets_out)
        try:
            with contextlib.redirect_stdout(sys.stderr):  # a plug-in's prints must not spoil --json
                scored = check_file(spec, file, reading)
        except InputError:
            raise
        except Exception as error:  # a plug-in can fail in any way
            say(f"error: Cannot score {placement}: {describe_failure(error)}")
            raise typer.Exit(1) from None
        try:
            print_answer(scored.record, as_json=as_json)
        finally:  # a closed pipe, as with `| head`, must not cost the files
            drawn = scored.instance, scored.placement
            write_outputs(out, plot, spec, scored.record, targets_out=targets_out, drawn=drawn)
    raise typer.Exit(int(scored.record.failed))


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--column {pair}: write a role and a name, as in --column x=EAST.")
    return dict(pair.split("=", 1) for pair in pairs)
