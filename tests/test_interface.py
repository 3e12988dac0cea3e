"""What users rely on between releases: the documented names, and the ids of runs."""

import dataclasses
import hashlib
import importlib
import inspect
import json
import operator
from pathlib import Path

import pytest

from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.testing import make_instance

PINNED = json.loads(Path(__file__).with_name("interface.json").read_text())


def offered(value):
    """A function's parameters, or a class's fields and public methods."""
    if not inspect.isclass(value):
        return list(inspect.signature(value).parameters)
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    names = dict.fromkeys([*(field.name for field in fields), *vars(value)])
    return [name for name in names if not name.startswith(("_", "model_"))]


def ids_digest(experiment):
    request = read_request([experiment])
    ids = sorted(spec.run_id for spec in make_plan(request.experiment, request.overrides).specs)
    return hashlib.sha256(" ".join(ids).encode()).hexdigest()[:16]


@pytest.mark.parametrize("name", PINNED["names"])
def test_a_documented_name_keeps_its_parts_in_their_order(name):
    module, _, attribute = name.rpartition(".")
    parts = PINNED["names"][name].split()
    assert attribute in importlib.import_module(module).__all__
    now = offered(getattr(importlib.import_module(module), attribute))
    assert [part for part in now if part in parts] == parts


@pytest.mark.parametrize("family", PINNED["instances"])
def test_an_instance_keeps_its_documented_attributes(family):
    names = PINNED["instances"][family].split()
    assert len(operator.attrgetter(*names)(make_instance(family, {}))) == len(names)


@pytest.mark.parametrize("experiment", PINNED["run_ids"])
def test_a_shipped_experiment_keeps_its_run_ids(experiment):
    assert ids_digest(experiment) == PINNED["run_ids"][experiment]
