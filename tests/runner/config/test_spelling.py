import pytest

from coverlab import InputError
from coverlab.api.solve import single_spec


@pytest.mark.parametrize(
    ("text", "hint"),
    [("10,000", "without commas, as 10000"), ("100,200", "write problem.budget=100,200")],
)
def test_a_thousands_separator_in_a_file_is_not_taken_for_a_sweep(tmp_path, text, hint):
    plan = tmp_path / "plan.yaml"
    plan.write_text(f"problem: deployment\nproblem.objective: most\nproblem.budget: {text}\n")
    with pytest.raises(InputError, match=hint):
        single_spec([str(plan)])
