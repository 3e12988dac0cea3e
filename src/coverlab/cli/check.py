"""`coverlab check`"""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from coverlab.cli import options
from coverlab.cli.display import say
from coverlab.core.errors import InputError


def command(
    placement: Annotated[
        Path,
        typer.Option(
            "--placement",
            metavar="FILE",
            help="The placement to score: a table or map layer with one row per sensor, or a "
            "solver's .sol file for the model that `coverlab export` wrote.",
        ),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN_ID|OVERRIDES]...",
            help="The instance to score it on: key=value overrides as for `coverlab solve`, "
            "or the id of a stored run.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help="Say which column of the table has a given role, as in --column x=EAST. Can be "
            "repeated.",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            metavar="SYSTEM",
            help="The coordinate system of the table's x and y, such as EPSG:27700.",
        ),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(
            "--layer",
            metavar="NAME",
            help="The map layer or worksheet that holds the sensors, if the file has several.",
        ),
    ] = None,
    match: Annotated[
        str | None,
        typer.Option(
            "--match",
            metavar="number0|number1|id|position",
            help="How each row identifies its candidate site: by number counted from 0 or from "
            "1, by id, or by coordinates.",
        ),
    ] = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only the result, as a JSON record.")
    ] = False,
    out: options.OutOption = None,
    targets_out: options.TargetsOutOption = None,
    plot: options.PlotOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """Score a placement of sensors that was made elsewhere.

    The placement may be an existing layout or another solver's solution. The exit code is 1 if it
    violates a constraint.

    \b
    coverlab check problem=grid problem.size=10 --placement grid.sol
    coverlab check plan.yaml --placement cameras.geojson --plot today.png
    """
    from coverlab.api.check import open_check
    from coverlab.cli.answer import print_answer
    from coverlab.cli.outputs import check_outputs, write_outputs
    from coverlab.coverage.placements.table import ReadOptions
    from coverlab.plugins.loading import describe_failure

    reading = ReadOptions.of(_columns(column or []), crs, layer, match)
    with open_check(
        arguments or [], placement, reading, store, plugin or [], config_dir, config_name
    ) as check:
        _protect(placement, {"--out": out, "--targets-out": targets_out, "--plot": plot})
        check_outputs(out, plot, check.spec, targets_out=targets_out)
        try:
            with contextlib.redirect_stdout(sys.stderr):  # a plug-in's prints must not spoil --json
                result = check.score()
        except InputError:
            raise
        except Exception as error:  # a plug-in can fail in any way
            say(f"error: Cannot score {placement}: {describe_failure(error)}")
            raise typer.Exit(1) from None
        try:
            print_answer(result.record, as_json=as_json)
        finally:  # a closed pipe, as with `| head`, must not cost the files
            drawn = result.instance, result.placement
            write_outputs(
                out, plot, check.spec, result.record, targets_out=targets_out, drawn=drawn
            )
    raise typer.Exit(int(result.record.failed))


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(
                f"Cannot read --column {pair}. Write a role and a column name, as in --column "
                "x=EAST."
            )
    return dict(pair.split("=", 1) for pair in pairs)


def _protect(placement: Path, outputs: dict[str, Path | None]) -> None:
    from coverlab.outputs.saving import real_path

    for option, path in outputs.items():
        if path and real_path(path) == real_path(placement):
            raise InputError(f"{option} {path} would overwrite the placement. Give another name.")
