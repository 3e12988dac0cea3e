"""`coverlab merge`, `remove`, `sync` and `ui`, which look after a store and its MLflow mirror."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.core.errors import InputError

if TYPE_CHECKING:
    from coverlab.runner.store.removal import Removal


def merge_command(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...",
            help="The folders of the stores to copy from. They are not changed.",
        ),
    ],
    store: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The store to merge them into. It is created if it does not exist."
        ),
    ] = options.DEFAULT_STORE,
) -> None:
    """Merge several stores of results into one.

    It is safe to repeat a merge, and no result is lost. Results of different versions of the code
    are kept apart. Of two results of one run and version, the first is used unless it failed.

    \b
    coverlab merge laptop cluster_a cluster_b --store all
    """
    from coverlab.api.stores import merge

    merged = merge(sources, store=store)
    total = merged.added + merged.replaced + merged.kept + merged.same
    outcomes = {
        "added": merged.added,
        "already there": merged.same,
        "in place of a failed or outdated result": merged.replaced,
        "beside another result of the same run": merged.kept,
    }
    what = (
        f"{display.count(total, 'run')} of {display.count(len(merged.experiments), 'experiment')}"
    )
    how = ", ".join(f"{amount:,} {outcome}" for outcome, amount in outcomes.items() if amount)
    print(display.printable(f"Merged {what} into {store}: {how or 'nothing to add'}."))
    if merged.set_aside:
        others = display.count(merged.set_aside, "further result")
        print(display.printable(f"{store / 'versions'} has {others}, which `coverlab show` lists."))
    if merged.contradictions:
        print(f"\n{display.contradictions(merged.contradictions, len(merged.contradictions))}")
    print(f"\nTo see them in MLflow: {display.command_line('ui', store)}")
    raise typer.Exit(0 if merged.ok else 1)


def remove_command(
    reference: Annotated[
        str,
        typer.Argument(
            metavar="RUN_ID|EXPERIMENT",
            help="An experiment's name, or a run's id. You can shorten an id to any unique prefix.",
        ),
    ],
    store: options.StoreOption = options.DEFAULT_STORE,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")] = False,
    tracking_uri: options.TrackingOption = None,
) -> None:
    """Delete a run or an experiment from the store.

    Deleting an experiment also deletes its runs, except those that another experiment uses.
    """
    from coverlab.api.stores import remove_if

    removal, done = remove_if(lambda plan: yes or _ask(plan), reference, store, tracking_uri)
    print(f"Removed {_removal_text(removal)}" if done else "Nothing was removed.")
    raise typer.Exit(0 if done else 1)


def _ask(removal: "Removal") -> bool:
    question = f"This deletes {_removal_text(removal)}\nIt cannot be undone. Go on? [y/N] "
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not (answer and sys.stdin.isatty()):
        print(file=sys.stderr)
    if not answer:
        raise InputError(
            "There was no answer, so nothing was removed. Add --yes to skip the question."
        )
    return answer.strip().lower() in ("y", "yes")


def _removal_text(removal: "Removal") -> str:
    if removal.experiment is None:
        names = ", ".join(map(repr, removal.unlisted)) or "no experiment"
        amount = len(removal.result_ids)
        results = f" and its {amount} results" if amount > 1 else ""
        return display.printable(f"the run {removal.run_ids[0]}{results}, listed by {names}.")
    text = (
        f"the experiment {removal.experiment!r} and {display.count(removal.stored, 'stored run')}."
    )
    if removal.kept:
        text += f" Kept for other experiments: {display.count(len(removal.kept), 'run')}."
    return display.printable(text)


def sync_command(
    experiment: options.ExperimentArgument = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    tracking_uri: options.TrackingOption = None,
) -> None:
    """Update MLflow from the results in the store.

    A sweep does this by itself. Use this command if MLflow was unreachable at the time, or to copy
    the store's runs to another MLflow server.
    """
    from coverlab.api.stores import sync

    written = sync(experiment, store, tracking_uri)
    print(f"MLflow is up to date: {display.count(written, 'run')} written.")


def ui_command(
    experiment: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help="The experiment to show first. Default: the latest."
        ),
    ] = None,
    store: options.StoreOption = options.DEFAULT_STORE,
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
    from coverlab.api.stores import serve_ui

    desktop = sys.platform == "darwin" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
    browser = browser and desktop and sys.stdout.isatty()
    serve_ui(experiment, store, port, browser=browser, on_start=_starting, announce=_announce)


def _starting() -> None:
    print("Starting MLflow...", file=sys.stderr)


def _announce(url: str) -> None:
    print(f"The MLflow UI is at {url}\nPress Ctrl-C to stop it.", flush=True)
