"""Small stores: of records with chosen numbers, or of real runs."""

from typer.testing import CliRunner

from coverlab.cli import app
from coverlab.core.context import TracePoint
from coverlab.core.errors import InputError
from coverlab.core.placement import Sensor
from coverlab.core.record import Record
from coverlab.inputs.files import InputFile
from coverlab.runner.config.spec import content_id
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import check_layout
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.testing import run_method


def made(method, seed=0, seconds=1.0, status="optimal", *, keys=None, limit=100.0, **fields):
    """A record of a family that no registry knows. An optimal one has the objective 10."""
    config = {
        "problem": {"name": "paper"},
        "method": {"name": method},
        "seed": seed,
        "solver": {"seed": 0, "params": {}},
        "limits": {"time": limit, "memory": None, "gap": 0.0},
    }
    for key, value in (keys or {}).items():
        section, _, name = key.partition(".")
        config[section][name] = value
    if status == "optimal":
        objective = fields.setdefault("objective", 10.0)
        fields = {"bound": objective, "gap": 0.0} | fields
    if "objective" in fields:
        end = (seconds, fields["objective"], fields.get("bound"))
        fields["trace"] = [TracePoint(*point) for point in (*fields.get("trace", ()), end)]
        fields = {"placement": [Sensor(0, x=1.0, y=2.0)], "tolerance": 1e-6} | fields
    return Record(
        content_id(config),
        content_id({"problem": config["problem"], "seed": seed}),
        None,
        config["problem"]["name"],
        method,
        seed,
        status,
        fields.pop("sense", "min"),
        seconds=seconds,
        config=config,
        finished_at="2026-01-01T00:00:00+00:00",
        **fields,
    )


def store_on_a_file(folder, name="store"):
    """A store of two real runs that read an input file, and their records."""
    path = folder / "points.csv"
    path.write_text("x,y\n0,0\n1,0\n5,5\n")
    params = {"sites": path, "targets": path, "max_range": 2}
    records = [run_method("angular", "greedy", params | {"budget": k}) for k in (1, 2)]
    return store_of(folder / name, records, inputs=[InputFile.read(path)]), records


def store_of(path, records, *, name="trial", report=None, missing=(), inputs=()):
    store = Store(path)
    store.create()
    store.add_inputs({file.sha256: file.data for file in inputs})
    run_ids = [record.run_id for record in (*records, *missing)]
    store.add_listing(Listing(name, "A trial.", report, [["seed=0"]], run_ids))
    for record in records:
        store.add(record)
    store.tidy()
    return store


def report_of(path, records, layout=None, **options):
    return Report(store_of(path, records, **options), "trial", check_layout(layout))


def by_name(table):
    """{first cell of a row: {heading: cell}}"""
    return {row[0].text: dict(zip(table.flat_headings(), row, strict=True)) for row in table.rows}


def command(*arguments, code=0):
    """Runs a command in this process, which saves its imports. Gives its output, or its error."""
    result = CliRunner().invoke(app, list(map(str, arguments)))
    if isinstance(result.exception, InputError) and code == 2:
        return str(result.exception)
    if result.exception and not isinstance(result.exception, SystemExit):
        raise result.exception
    assert result.exit_code == code, result.output
    return result.output


def blocks(report, title):
    """The tables or figures on one subject, that of the first block first."""
    parts = (p for s in report.sections for p in (*s.tables, *s.checks, *s.figures))
    return [part for part in parts if title in part.title]


def values_of(table):
    """{first cell of a row: {heading: value}}"""
    rows = by_name(table).items()
    return {name: {heading: cell.value for heading, cell in row.items()} for name, row in rows}


def part_of(report, title):
    """The table or figure whose title ends so, or None."""
    parts = (p for s in report.sections for p in (*s.tables, *s.checks, *s.figures, *s.details))
    return next((part for part in parts if part.title.endswith(title)), None)
