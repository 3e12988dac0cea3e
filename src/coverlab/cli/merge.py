"""coverlab merge"""

from pathlib import Path
from typing import Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE


def command(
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
    ] = DEFAULT_STORE,
) -> None:
    """Merge several stores of results into one.

    It is safe to repeat a merge, and no result is lost. Results of different versions of the code
    are kept apart. Of two results of one run and version, the first is used unless it failed.

    \b
    coverlab merge laptop cluster_a cluster_b --store all
    """
    from coverlab.api.combining import merge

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
        heading = (
            f"Found {display.count(len(merged.contradictions), 'contradiction')} between runs."
        )
        print(f"\n{display.listed(heading, merged.contradictions, len(merged.contradictions))}")
    print(f"\nTo see them in MLflow: {display.command_line('ui', store)}")
    raise typer.Exit(0 if merged.ok else 1)
