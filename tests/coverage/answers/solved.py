"""Runs in this process, and the files that they write."""

import csv
import json
import re
from pathlib import Path

from coverlab.api.solve import single_spec
from coverlab.cli.outputs import check_outputs, write_outputs
from coverlab.runner.execution.solver.run import execute

EXAMPLES = Path(__file__).parents[3] / "examples"


def spec_of(family, method="greedy", **params):
    keys = {f"problem.{key}": value for key, value in params.items()}
    return single_spec([f"problem={family}", f"method={method}", keys])


def solved(spec, *, out=None, targets_out=None, plot=None):
    check_outputs(out, plot, spec, targets_out=targets_out)
    record = execute(spec)
    write_outputs(out, plot, spec, record, targets_out=targets_out)
    return record


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def content_of(page):
    """What a page gives its script to draw."""
    text = page.read_text(encoding="utf-8")
    return json.loads(re.search('type="application/json">(.*?)</script>', text)[1])
