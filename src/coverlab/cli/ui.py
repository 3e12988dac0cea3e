"""coverlab ui"""

import os
import sys
from typing import Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE, StoreOption


def command(
    experiment: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help="The experiment to show first. Default: the latest."
        ),
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            metavar="N",
            help="The port to listen on. Default: 5000, or another if that is taken.",
        ),
    ] = None,
    browser: Annotated[
        bool, typer.Option(help="Whether to open a browser, if this machine has a desktop.")
    ] = True,
) -> None:
    """Browse the stored runs in MLflow's web interface.

    The server can be reached only from this machine, and only with the token in the URL that it
    prints. It runs until you press Ctrl-C.
    """
    from coverlab.core.errors import InputError
    from coverlab.runner.store import Store
    from coverlab.runner.tracking.background import Stamp, synchronise
    from coverlab.runner.tracking.ui import listen, serve_store

    opened = Store.open(store)
    if experiment is not None:
        opened.listing(experiment)
    names = [listing.name for listing in opened.listings()]
    if not names:
        raise InputError(f"The store in {store} has no experiment yet. Run a sweep first.")
    with listen(port) as listener:
        print("Starting MLflow...", file=sys.stderr)
        if behind := [name for name in names if not Stamp(opened, name).holds()]:
            synchronise(opened, None, behind, display.note)
        desktop = sys.platform == "darwin" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
        browser = browser and desktop and sys.stdout.isatty()
        serve_store(opened, listener, experiment, _announce, browser=browser)


def _announce(url: str) -> None:
    print(f"The MLflow UI is at {url}\nPress Ctrl-C to stop it.", flush=True)
