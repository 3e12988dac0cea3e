"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_STORE = Path("results")


class ConfigPart(StrEnum):
    JOB = "job"
    HYDRA = "hydra"
    ALL = "all"


StoreOption = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.")]
ExperimentArgument = Annotated[
    str | None, typer.Argument(metavar="[EXPERIMENT]", help="Only this experiment.")
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A file with your own method or family."),
]
TrackingOption = Annotated[
    str | None,
    typer.Option(
        "--tracking-uri",
        metavar="URI",
        help="An MLflow server. Default: MLFLOW_TRACKING_URI, or else a database in the store.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="FILE", help="Write the placement: .csv, .xlsx, .geojson, .gpkg or .kml."
    ),
]
TargetsOutOption = Annotated[
    Path | None,
    typer.Option(
        "--targets-out",
        metavar="FILE",
        help="Write each target, and which sensor covers it. The formats are those of --out.",
    ),
]
PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE", help="Draw it: .png, .svg, .pdf, or .html for a map that zooms."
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
        help="A Hydra config folder of your own. Of several, the first counts most.",
    ),
]
ConfigNameOption = Annotated[
    str | None,
    typer.Option("--config-name", "-cn", metavar="NAME", help="Your own primary config."),
]
CfgOption = Annotated[
    ConfigPart | None,
    typer.Option(
        "--cfg", "-c", metavar="job|hydra|all", help="Print the composed config, and run nothing."
    ),
]
ResolveOption = Annotated[
    bool, typer.Option("--resolve", help="With --cfg: resolve the interpolations.")
]
PackageOption = Annotated[
    str | None,
    typer.Option("--package", "-p", metavar="KEY", help="With --cfg: print only this part."),
]
SweepArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[EXPERIMENT] [OVERRIDES]...",
        help="An experiment's name or YAML file, and key=value in Hydra's grammar.",
    ),
]
AddressOption = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="HOST:PORT", help="A Ray cluster. Default: a private local one."
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Runs at once. Default: one per core."),
]
ReuseOption = Annotated[
    bool, typer.Option("--reuse-solved", help="Take over runs proved under another limits.time.")
]
MultirunOption = Annotated[bool, typer.Option("-m", "--multirun", hidden=True)]
