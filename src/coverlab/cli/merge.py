"""coverlab merge"""

from pathlib import Path
from typing import Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE


def command(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Stores, which are only read.")
    ],
    store: Annotated[
        Path, typer.Option(metavar="DIR", help="The store that they go into, which may be new.")
    ] = DEFAULT_STORE,
) -> None:
    """Join stores into one. It can be repeated, and it loses no record.

    \b
    coverlab merge laptop cluster_a cluster_b --store all
    """
    from coverlab.api.combining import merge

    merged = merge(sources, store=store)
    total = merged.added + merged.replaced + merged.kept + merged.same
    outcomes = {
        "added": merged.added,
        "already there": merged.same,
        "better than the store's own": merged.replaced,
        "no better than the store's own": merged.kept,
    }
    what = (
        f"{display.count(total, 'run')} of {display.count(len(merged.experiments), 'experiment')}"
    )
    how = ", ".join(f"{amount:,} {outcome}" for outcome, amount in outcomes.items() if amount)
    print(display.printable(f"Merged {what} into {store}: {how or 'nothing to add'}."))
    if merged.set_aside:
        lost = display.count(merged.set_aside, "record")
        print(display.printable(f"{store / 'replaced'} has the {lost} that lost to another."))
    if merged.contradictions:
        heading = f"{display.count(len(merged.contradictions), 'contradiction')} between runs."
        print(f"\n{display.listed(heading, merged.contradictions, len(merged.contradictions))}")
    print(f"\nTo see them in MLflow: {display.command_line('ui', store)}")
    raise typer.Exit(0 if merged.ok else 1)
