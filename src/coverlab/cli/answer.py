"""One run's answer in words."""

import json
import math
import sys
from decimal import ROUND_UP, Context

from coverlab.cli import display
from coverlab.core.record import CHECK, READ_AS, Record, within_tolerance
from coverlab.coverage.answers.layer import placement_layer

_MOST_SENSORS = 20
_SHARES = ("_share", "_share_before")
_OF_TYPE = "sensors_of_type_"


def print_answer(record: Record, *, as_json: bool) -> None:
    print(json.dumps(record.to_dict()) if as_json else answer_text(record))
    for text in reading_text(record):
        print(text if as_json else f"\n{text}", file=sys.stderr if as_json else sys.stdout)
    sys.stdout.flush()


def answer_text(record: Record) -> str:
    lines = [headline(record)]
    if record.error:
        lines.append(display.printable(record.error.rstrip()))
    if rows := facts(record):
        lines.append(display.table(rows[0], rows[1:]))
    if record.placement is not None:
        lines.append(f"\n{_sensors(record)}")
    return "\n".join(lines)


def headline(record: Record) -> str:
    took = "" if record.seconds is None else f" in {display.seconds(record.seconds)} s"
    return f"{record.problem}, {record.method}: {record.status}{took}"


def facts(record: Record) -> list[tuple[str, str]]:
    """The objective, the bound and the metrics, each with its name."""
    rows = [("objective", _objective(record))] if record.objective is not None else []
    if record.bound is not None and record.gap != 0:
        rows.append(("bound", display.number(record.bound, _digits(record))))
    return rows + [_metric(display.printable(name), v) for name, v in record.metrics.items()]


def reading_text(record: Record) -> list[str]:
    """The paragraphs after an answer: how its files were read, and its notes."""
    lines = [display.printable(line) for line in record.environment.get(READ_AS, ())]
    block = ["\n  ".join(["read as:", *lines])] if lines else []
    return [*block, *(f"note: {display.printable(note)}" for note in record.notes or ())]


def _metric(name: str, value: float) -> tuple[str, str]:
    if name.startswith(_OF_TYPE):  # the rest is the user's text, whatever it ends in
        return f"sensors of type {name.removeprefix(_OF_TYPE)}", display.number(value)
    shown = _share(value) if name.endswith(_SHARES) else display.number(value)
    return name.replace("_", " "), shown


def _objective(record: Record) -> str:
    best = "lowest" if record.sense == "min" else "highest"
    if record.method == CHECK and record.failed:
        proof = "of a placement that violates a constraint"
    elif record.gap is None:
        proof = f"not proven to be the {best} possible"
    elif record.gap == 0:
        proof = f"proven the {best} possible"
    elif within_tolerance(record.objective, record.bound, record.tolerance):
        room = abs((record.objective or 0.0) - (record.bound or 0.0))
        proof = f"proven the {best} possible to within {_rounded_up(room)}"
    else:
        proof = f"within {display.percent(record.gap)} of the {best} possible"
    return f"{display.number(record.objective, _digits(record))} ({proof})"


def _digits(record: Record) -> int:
    """Enough to tell the bound from the objective."""
    return max(10, 2 - math.floor(math.log10(record.gap))) if record.gap else 10


def _rounded_up(room: float) -> str:
    return display.number(float(Context(prec=2, rounding=ROUND_UP).create_decimal(f"{room:.6g}")))


def _share(value: float) -> str:
    """Never rounds up to all: "100%" tells a planner that nothing is missed."""
    return "over 99.9%" if 0.9995 <= value < 1 else display.percent(value)


def _sensors(record: Record) -> str:
    layer = placement_layer(record)
    rows = layer.rows
    if not rows:
        return "No sensors."
    columns = list(
        dict.fromkeys(k for row in rows for k, value in row.items() if value is not None)
    )
    # Types differ in their columns and a sensor may lack a site, so no one row can set the order.
    if "type" in columns or record.method == CHECK:
        columns.sort(key=layer.columns.index)
    if record.config.get("problem", {}).get("sectors") == 1:
        columns = [key for key in columns if key != "sector"]
    cells = [[_cell(key, row.get(key)) for key in columns] for row in rows[:_MOST_SENSORS]]
    more = len(rows) - len(cells)
    rest = f"\nand {more:,} more. Use --out FILE.csv to write them all." if more else ""
    numbers = [key for key in columns if key not in ("id", "type_name")]
    listing = display.table(columns, cells, right=numbers)
    return f"{display.count(len(rows), 'sensor')}:\n{listing}{rest}"


def _cell(key: str, value: object) -> str:
    if value is not None and key in ("lat", "lon"):
        return f"{value:.6f}"
    return str(value) if value is not None and key == "site" else display.number(value)
