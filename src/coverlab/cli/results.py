"""coverlab results"""

import json
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE, ExperimentArgument, StoreOption

if TYPE_CHECKING:
    from coverlab.core.record import Record

_NESTED = ("placement", "metrics", "config", "environment")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def command(
    experiment: ExperimentArgument = None,
    store: StoreOption = DEFAULT_STORE,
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
    from coverlab.outputs import to_csv
    from coverlab.runner.store import Store
    from coverlab.runner.store.results import read_labels, read_records, results_table

    opened = Store.open(store)
    if form is Format.CSV:
        table = results_table(opened, experiment).drop_columns(list(_NESTED))
        print(to_csv(table.column_names, table.to_pylist()), end="")
    elif form is Format.JSON:
        rows = (json.dumps(record.to_dict()) for record in read_records(opened, experiment))
        print("[" + ",\n".join(rows) + "]")
    else:
        records = read_records(opened, experiment, placements=False)
        problems = dict.fromkeys(record.problem for record in records)
        labels = read_labels(opened, experiment)
        tables = [_table([r for r in records if r.problem == name], labels) for name in problems]
        planned = len(opened.listing(experiment).run_ids) if experiment else len(records)
        waiting = f", and {planned - len(records):,} not run yet" if planned > len(records) else ""
        runs = display.count(len({record.run_id for record in records}), "run")
        results = (
            "" if runs == display.count(len(records), "run") else f"{len(records):,} results of "
        )
        print("\n\n".join([*tables, f"{results}{runs}{waiting}."]))


def _table(records: Sequence["Record"], labels: Mapping[str, Mapping[str, str]]) -> str:
    from coverlab.runner.config.spec import shown_keys, varying_keys

    configs = [shown_keys(record.config, labels.get(record.run_id, {})) for record in records]
    keys = varying_keys(configs)
    # Only where a method has several versions, or a run several results.
    is_mixed = len({(r.method, r.version) for r in records}) > len({r.method for r in records})
    apart = (
        ["experiment", "version"]
        if is_mixed or len({r.run_id for r in records}) < len(records)
        else []
    )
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
