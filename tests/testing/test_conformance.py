"""The suite itself must be able to fail."""

import pytest

from coverlab import InputError
from coverlab.testing import conformance_cases


def test_a_sound_plugin_passes(toy):
    cases = conformance_cases("toy", "tuned", plugins=[toy])
    assert list(map(str, cases)) == ["toy-tuned-small0", "toy-tuned-hard0"]
    for case in cases:
        case.check()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "case", "complaint"),
    [
        ("off_site", 0, "invalid"),
        ("false_proof", 0, "calls 1 optimal"),
        ("dice", 0, "different answers"),
        ("wait_proved", 1, "ignored the time limit"),  # although its record says optimal
    ],
)
def test_each_kind_of_fault_is_caught(toy, method, case, complaint):
    with pytest.raises(AssertionError, match=complaint):
        conformance_cases("toy", method, plugins=[toy])[case].check()


def test_a_misspelt_method_is_not_an_empty_suite():
    with pytest.raises(InputError, match="nothing to check"):
        conformance_cases("angular", "tunde")
