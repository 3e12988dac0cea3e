"""coverlab remove"""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE, StoreOption, TrackingOption
from coverlab.core.errors import InputError

if TYPE_CHECKING:
    from coverlab.runner.store.removal import Removal


def command(
    reference: Annotated[
        str,
        typer.Argument(
            metavar="RUN_ID|EXPERIMENT",
            help="An experiment's name, or a run's id. You can shorten an id to any unique prefix.",
        ),
    ],
    store: StoreOption = DEFAULT_STORE,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")] = False,
    tracking_uri: TrackingOption = None,
) -> None:
    """Delete a run or an experiment from the store.

    Deleting an experiment also deletes its runs, except those that another experiment uses.
    """
    from coverlab.api.combining import remove_if

    removal, done = remove_if(lambda plan: yes or _ask(plan), reference, store, tracking_uri)
    print(f"Removed {_described(removal)}" if done else "Nothing was removed.")
    raise typer.Exit(0 if done else 1)


def _ask(removal: "Removal") -> bool:
    question = f"This deletes {_described(removal)}\nIt cannot be undone. Go on? [y/N] "
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not (answer and sys.stdin.isatty()):
        print(file=sys.stderr)
    if not answer:
        raise InputError(
            "There was no answer, so nothing was removed. Add --yes to skip the question."
        )
    return answer.strip().lower() in ("y", "yes")


def _described(removal: "Removal") -> str:
    if removal.experiment is None:
        names = ", ".join(map(repr, removal.unlisted)) or "no experiment"
        results = f" and its {len(removal.result_ids)} results" if removal.result_ids[1:] else ""
        return display.printable(f"the run {removal.run_ids[0]}{results}, listed by {names}.")
    text = (
        f"the experiment {removal.experiment!r} and {display.count(removal.stored, 'stored run')}."
    )
    if removal.kept:
        text += f" Kept for other experiments: {display.count(len(removal.kept), 'run')}."
    return display.printable(text)
