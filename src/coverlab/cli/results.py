"""`coverlab results` and `coverlab status`: the runs that are stored, and those under way."""

import json
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coverlab.cli import display, options

if TYPE_CHECKING:
    from coverlab.api.results import Results
    from coverlab.core.record import Record

_COUNTS = ("done", "failed", "running", "waiting")
_NESTED = ("placement", "metrics", "config", "environment")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def results_command(
    experiment: options.ExperimentArgument = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    form: Annotated[
        Format,
        typer.Option(
            "--format",
            metavar="table|csv|json",
            help="The output format. csv includes every parameter, and json gives the complete "
            "records.",
        ),
    ] = Format.TABLE,
) -> None:
    """Print the stored runs as a table, CSV or JSON."""
    from coverlab.api.results import load_results, read_results

    if form is Format.CSV:
        from coverlab.outputs.delimited import to_csv

        table = load_results(store, experiment).drop_columns(list(_NESTED))
        print(to_csv(table.column_names, table.to_pylist()), end="")
    elif form is Format.JSON:
        records = read_results(store, experiment, placements=True).records
        print("[" + ",\n".join(json.dumps(record.to_dict()) for record in records) + "]")
    else:
        print("\n\n".join(_results_paragraphs(read_results(store, experiment, placements=False))))


def _results_paragraphs(results: "Results") -> Iterator[str]:
    records = results.records
    for problem in dict.fromkeys(record.problem for record in records):
        yield _table([record for record in records if record.problem == problem], results.labels)
    runs = len({record.run_id for record in records})
    several = f"{len(records):,} results of " if len(records) > runs else ""
    waiting = f", and {results.waiting:,} not run yet" if results.waiting else ""
    yield f"{several}{display.count(runs, 'run')}{waiting}."


def _table(records: Sequence["Record"], labels: Mapping[str, Mapping[str, str]]) -> str:
    from coverlab.runner.config.spec import shown_keys, varying_keys

    configs = [shown_keys(record.config, labels.get(record.run_id, {})) for record in records]
    keys = varying_keys(configs)
    # Only where a method has several versions, or a run several results.
    is_mixed = len({(r.method, r.version) for r in records}) > len({r.method for r in records})
    is_repeated = len({r.run_id for r in records}) < len(records)
    apart = ["experiment", "version"] if is_mixed or is_repeated else []
    names = [key.removeprefix("problem.") for key in keys]
    numbers = ["objective", "bound", "gap", "seconds", "nodes"]
    rows = (
        [
            record.run_id,
            *display.run_names(record.problem, record.method, labels.get(record.run_id, {})),
            *(getattr(record, name) or "-" for name in apart),
            *(display.number(config.get(key)) for key in keys),
            *(str(record.seed), record.status),
            *(display.number(record.objective), display.number(record.bound)),
            *(display.percent(record.gap), display.seconds(record.seconds)),
            display.number(record.nodes),
        ]
        for record, config in zip(records, configs, strict=True)
    )
    header = ["run_id", "problem", "method", *apart, *names, "seed", "status", *numbers]
    return display.table(header, rows, right=[*names, "seed", *numbers])


def status_command(
    experiment: options.ExperimentArgument = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the status as one JSON object.")
    ] = False,
) -> None:
    """Show the progress of the sweeps in a store.

    This counts the runs that are done, running and waiting. For each run in progress, it shows the
    time, the best objective so far, the bound and the gap between the two.
    """
    from coverlab.api.results import status

    state = status(experiment, store=store)
    print(json.dumps(state) if as_json else "\n\n".join(_status_paragraphs(state, store)))


def _status_paragraphs(state: Mapping[str, Any], store: Path) -> Iterator[str]:
    rows = [[own["name"], *(f"{own[key]:,}" for key in _COUNTS)] for own in state["experiments"]]
    header = ["experiment", "done", "of which failed", "running", "waiting"]
    yield display.table(header, rows, right=header[1:])
    yield "\n".join(map(_sweep_text, state["sweeps"])) or "No sweep is running."
    if state["runs"]:
        yield display.running_table(state["runs"])
    if cut_off := state["interrupted_runs"]:
        yield display.kept_placements(cut_off, store)


def _sweep_text(sweep: Mapping[str, Any]) -> str:
    from coverlab.runner.events import Phase

    driver = f"The sweep {sweep['experiment']} (process {sweep['pid']} on {sweep['host']})"
    done = f"{sweep['finished']:,} of {display.count(sweep['due'], 'run')} computed"
    heard = sweep["last_heard"].replace("T", " ").replace("+00:00", " UTC")
    stage = "" if sweep["stage"] == Phase.RUNNING else f" ({sweep['stage']})"
    texts = {
        "alive": f"{driver} is running{stage}, with {done}.",
        "silent": f"{driver} has not reported since {heard}. It may be suspended or stuck.",
        "dead": f"{driver} has died. It last reported at {heard}, with {done}. To resume, run the "
        "same command.",
    }
    return display.printable(texts[sweep["driver"]])
