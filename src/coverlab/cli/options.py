"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from coverlab.outputs.endings import LAYERS, MAP_PAGE, PICTURES, either

DEFAULT_STORE = Path("results")


class ConfigPart(StrEnum):
    JOB = "job"
    HYDRA = "hydra"
    ALL = "all"


StoreOption = Annotated[
    Path,
    typer.Option(
        "--store", metavar="DIR", help="The store, which is the folder where results are kept."
    ),
]
ExperimentArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="[EXPERIMENT]",
        help="The name of an experiment (a named sweep) in the store. Default: all experiments.",
    ),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE|DIR",
        help="Load a Python file that defines your own method or problem family, or a folder with "
        "such files. Can be repeated.",
    ),
]
TrackingOption = Annotated[
    str | None,
    typer.Option(
        "--tracking-uri",
        metavar="URI",
        help="The address of an MLflow server, or the URL that `coverlab ui` prints. Default: the "
        "environment variable MLFLOW_TRACKING_URI, which is sent no input files and no source, or "
        "else a database in the store.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help=f"Write the placed sensors to a {either(LAYERS)} file.",
    ),
]
TargetsOutOption = Annotated[
    Path | None,
    typer.Option(
        "--targets-out",
        metavar="FILE",
        help="Write each target (a point to be covered) and the sensor that covers it to a file. "
        "The formats are the same as for --out.",
    ),
]
PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help=f"Draw the placement as a {either(PICTURES)} picture, or as an {MAP_PAGE} map that "
        "you can pan and zoom.",
    ),
]
ConfigDirOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--config-dir",
        "-cd",
        "--config-path",
        "-cp",
        metavar="DIR",
        help="A folder of your own Hydra config files. Can be repeated, and earlier folders take "
        "priority.",
    ),
]
ConfigNameOption = Annotated[
    str | None,
    typer.Option(
        "--config-name",
        "-cn",
        metavar="NAME",
        help="The name of your own primary (top-level) Hydra config, to use instead of coverlab's.",
    ),
]
CfgOption = Annotated[
    ConfigPart | None,
    typer.Option(
        "--cfg",
        "-c",
        metavar="job|hydra|all",
        help="Print the composed config instead of running anything: the run's settings "
        "(job), Hydra's own (hydra), or both (all).",
    ),
]
ResolveOption = Annotated[
    bool,
    typer.Option("--resolve", help="With --cfg, replace each interpolation with its value."),
]
PackageOption = Annotated[
    str | None,
    typer.Option(
        "--package",
        "-p",
        metavar="KEY",
        help="With --cfg, print only this part of the config, such as problem.",
    ),
]
SweepArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[EXPERIMENT] [OVERRIDES]...",
        help="An experiment's name or YAML file, and key=value overrides in Hydra's syntax. "
        "key=a,b,c gives a key several values. `coverlab list` shows the experiments and keys.",
    ),
]
AddressOption = Annotated[
    str | None,
    typer.Option(
        "--address",
        metavar="HOST:PORT",
        help="The address of a Ray cluster to run on. Default: start a private one on this "
        "machine.",
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers",
        min=1,
        metavar="N",
        help="How many runs to compute at the same time. Default: one per core.",
    ),
]
ReuseOption = Annotated[
    bool,
    typer.Option(
        "--reuse-solved",
        help="Reuse stored runs that were solved to optimality or proved infeasible and differ "
        "only in limits.time, if they finished within the new limit.",
    ),
]
KeepStaleOption = Annotated[
    bool,
    typer.Option(
        "--keep-stale",
        help="Reuse stored results that came from a different version of the code. By default "
        "their runs are computed again.",
    ),
]
MultirunOption = Annotated[bool, typer.Option("-m", "--multirun", hidden=True)]
