"""A report with a table of known values, given as text."""

from coverlab.inputs.files import InputFile
from coverlab.runner.report.contents import Report
from coverlab.runner.report.known.reading import KnownFile
from coverlab.runner.report.layout import check_layout
from tests.runner.report.stores import made, part_of, store_of


def compared(path, records, text, layout=None, inputs=(), **meanings):
    store = store_of(path / "store", records, inputs=inputs)
    (path / "known.csv").write_text(text, "utf-8")
    known = KnownFile(InputFile.read(path / "known.csv"), meanings)
    return Report(store, "trial", check_layout(layout), known=known)


def results(report):
    return [row[-1].value for row in part_of(report, "known values by instance").rows]


def run(objective, status="optimal", *, seed=0, method="a", problem=None, **fields):
    keys = {f"problem.{key}": value for key, value in (problem or {"n": 5}).items()}
    found = {} if objective is None else {"objective": objective}
    return made(method, seed, 1, status, keys=keys, **found, **fields)


def on_file(name, **problem):
    return {"sites": {"file": f"{name}.csv", "sha256": name}, "n": 5, **problem}
