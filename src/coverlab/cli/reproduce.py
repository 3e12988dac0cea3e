"""`coverlab reproduce`"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coverlab.cli import display, options

if TYPE_CHECKING:
    from coverlab.runner.driver.reproduction import Check, Reproduction


def command(
    reference: Annotated[
        str,
        typer.Argument(
            metavar="RUN_ID|EXPERIMENT|FILE",
            help="What to reproduce: the id of a run or of one of its results, or a unique prefix, "
            "an MLflow run id, an experiment's name, or a run's config.json or record.json.",
        ),
    ],
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The store, which is the folder where results are kept. Default: results.",
        ),
    ] = None,
    tracking_uri: options.TrackingOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """Repeat stored runs and check that the results match.

    Each run is computed again from the config and input files that were logged with it. Nothing is
    overwritten. The exit code is 1 if a run differs or fails.
    """
    from coverlab.api.runs import open_reproductions

    verdicts: Counter[str] = Counter()
    changes: dict[tuple[str, str, str], None] = {}
    all_fine, compared = True, False
    with open_reproductions(reference, store, tracking_uri, plugin or []) as (total, results):
        for result in results:
            verdict, again = _verdict(result), result.again
            verdicts[verdict] += 1
            is_fine = not (result.differs or again.failed)
            all_fine &= is_fine
            compared |= result.logged is not None
            for key, (then, now) in result.environment.items():
                changes[key, _text(then), _text(now)] = None
            print(f"{again.run_id} {again.problem}, {again.method}: {verdict}", flush=True)
            if total == 1 or not is_fine:
                print(f"\n{display.printable(_details(result))}\n", flush=True)
    if total > 1:
        counts = "; ".join(f"{count:,} {verdict}" for verdict, count in verdicts.items())
        print(f"\n{display.count(total, 'run')}: {counts}.")
    if changes:
        print(display.table(["The environment differs:", "logged", "now"], changes))
    elif compared:
        print("The environment is the same.")
    raise typer.Exit(0 if all_fine else 1)


def _verdict(result: "Reproduction") -> str:
    if result.logged is None:
        return "run again, with no logged result to compare"
    if result.differs:
        return "not reproduced"
    if result.again.failed:
        return f"failed again ({result.again.status})" if result.logged.failed else "failed"
    if result.limited:
        return "reproduced (stopped at a limit, with consistent bounds)"
    return "reproduced"


def _details(result: "Reproduction") -> str:
    from coverlab.cli.answer import answer_text

    if result.logged is None:
        advice = (
            "To compare the results, give the run's record.json, or the --store or "
            "--tracking-uri that has the run."
        )
        return f"{answer_text(result.again)}\n\n{advice}"
    rows = [[c.name, _text(c.logged), _text(c.now), _outcome(c)] for c in result.checks]
    times = (display.seconds(record.seconds) for record in (result.logged, result.again))
    table = display.table(["", "logged", "now", ""], [*rows, ["seconds", *times, ""]])
    errors = [result.again.error.rstrip()] if result.again.failed and result.again.error else []
    return "\n".join([table, *result.remarks, *errors])


def _outcome(check: "Check") -> str:
    if check.matches:
        return "match"
    return "DIFFERS" if check.judged else "not compared"


def _text(value: Any) -> str:
    return display.number(value, 12)
