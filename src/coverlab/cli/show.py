"""`coverlab show`"""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options

if TYPE_CHECKING:
    from coverlab.api.runs import FoundRun

_LOG_LINES = 20
_WORK = ("nodes", "cuts", "iterations", "cpu_seconds", "instance_seconds")


def command(
    run_id: Annotated[
        str,
        typer.Argument(
            metavar="RUN_ID",
            help="The run's id, as `coverlab results` lists it. You can shorten it to any unique "
            "prefix. If the run has several results, the id of one of those also works.",
        ),
    ],
    store: options.StoreOption = options.DEFAULT_STORE,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only the run's record, as JSON.")
    ] = False,
    log: Annotated[
        bool, typer.Option("--log", help="Print only the solver's log, in full.")
    ] = False,
    interrupted: Annotated[
        bool,
        typer.Option(
            "--interrupted",
            help="Show the best result of an interrupted attempt at this run, instead of the "
            "stored result.",
        ),
    ] = False,
    out: options.OutOption = None,
    targets_out: options.TargetsOutOption = None,
    plot: options.PlotOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """Show the result, placement, config and log of one run.

    The run may be a stored one or one that was interrupted.
    """
    from coverlab.api.runs import find_run
    from coverlab.cli.outputs import check_outputs, write_outputs

    run = find_run(run_id, store, plugin or [], interrupted=interrupted)
    record = run.record
    if as_json:
        text = json.dumps(record.to_dict())
    else:
        text = display.printable(record.log if log else _description(run))
    if not (out or targets_out or plot):
        print(text)
        return
    # The table of sensors can do without the run's family.
    with run.open_spec(required=bool(plot or targets_out)) as spec:
        check_outputs(out, plot, spec, record, targets_out=targets_out)
        print(text, flush=True)
        write_outputs(out, plot, spec, record, targets_out=targets_out)


def _description(run: "FoundRun") -> str:
    from coverlab.cli.answer import answer_text, reading_text
    from coverlab.core.record import READ_AS, VERSION
    from coverlab.runner.config.spec import flatten
    from coverlab.runner.execution.solver.memory import in_units

    record = run.record
    about = {
        "run_id": record.run_id,
        "instance_id": record.instance_id,
        "experiment": record.experiment,
        "version": record.version or None,
        "finished_at": record.finished_at,
        **{name: _rounded(getattr(record, name)) for name in _WORK},
        "peak_memory": record.peak_memory and in_units(record.peak_memory),
    }
    lines = record.log.rstrip().splitlines()
    no_log = (
        "The log of this run was not kept."
        if record.status == "interrupted"
        else "The run wrote no log."
    )
    heading = "Log:" if len(lines) <= _LOG_LINES else "The end of the log (--log prints all of it):"
    return "\n\n".join(
        [
            answer_text(record),
            *reading_text(record),
            _listed("Config:", flatten(record.config)),
            _listed("Run:", about),
            *_results_table(run),
            _listed("Environment:", flatten(record.environment) | {READ_AS: None, VERSION: None}),
            "\n".join([heading, *lines[-_LOG_LINES:]]) if lines else no_log,
        ]
    )


def _results_table(run: "FoundRun") -> list[str]:
    """Nothing for a run with one result that an experiment holds."""
    record, results = run.record, run.results()
    if not results or (len(results) == 1 and results[0][1]):
        return []
    rows = [
        [
            f"{'*' if each.result_id == record.result_id else ' '} {each.result_id}",
            *(each.version or "-", (each.finished_at or "-")[:19], each.status),
            *(display.number(each.objective), display.seconds(each.seconds)),
            ", ".join(holders) or "no experiment",
        ]
        for each, holders in results
    ]
    header = ["Results:", "version", "finished", "status", "objective", "seconds", "held by"]
    return [display.table(header, rows, right=header[4:6])]


def _rounded(value: float | None) -> str | None:
    return None if value is None else display.number(value, 4)


def _listed(heading: str, values: Mapping[str, object]) -> str:
    rows = [
        (f"  {key}", value if isinstance(value, str) else json.dumps(value))
        for key, value in values.items()
        if value is not None
    ]
    return display.table([heading, ""], rows)
