"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_STORE = Path("results")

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
    typer.Option("--out", metavar="FILE", help="Write the placement: .csv or .geojson."),
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw it: .png, .svg or .pdf.")
]
