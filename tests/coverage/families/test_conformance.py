import pytest

from coverlab.plugins.registry import get_problem, problem_names
from coverlab.testing import conformance_cases

CASES = conformance_cases()
PROBLEMS = [get_problem(name) for name in problem_names()]


@pytest.mark.parametrize(
    "case",
    # A hard case waits for a time limit.
    [pytest.param(case, marks=pytest.mark.slow) if "hard" in case.name else case for case in CASES],
    ids=str,
)
def test_every_method_conforms(case):
    case.check()


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_no_method_escapes_a_kind_of_check(problem):
    checked = {str(case).rstrip("0123456789") for case in CASES}
    wanted = {
        f"{problem.name}-{m.name}-{kind}" for m in problem.methods for kind in ("small", "hard")
    }
    assert wanted <= checked


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_every_key_is_explained(problem):
    for params in (problem.params, *(method.params for method in problem.methods)):
        assert [name for name, field in params.model_fields.items() if not field.description] == []
