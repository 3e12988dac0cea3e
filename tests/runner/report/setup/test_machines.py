import pytest

from coverlab.core.notes import Note, NoteKind
from tests.runner.report.stores import made, report_of

USUAL = {"host": "a", "cpu": "Xeon", "scip": "10.0", "plugins": {}}
PLUGGED = {"plugins": {"mine.py": "ab" * 32}}


def report_on(path, *runs):
    """Each run is a method and how its environment differs. None is an empty one."""
    records = [made(method, environment={} if own is None else USUAL | own) for method, own in runs]
    report = report_of(path, records)
    return report.warnings, " ".join(paragraph.text for paragraph in report.setup)


@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        (("a", {}), ("b", {"cpu": "M1"}), "2 kinds of CPU (Xeon: 1 run and M1: 1 run)"),
        (("a", {}), ("b", {"scip": "9.2"}), "2 versions of SCIP"),
        (
            ("a", {"packages": {"networkx": "3.1"}}),
            ("b", {"packages": {"networkx": "3.4"}}),
            "2 versions of networkx (3.1: 1 run and 3.4: 1 run)",
        ),
    ],
)
def test_mixed_conditions_are_warned_of(tmp_path, first, second, warning):
    (found,), _ = report_on(tmp_path, first, second)
    assert warning in found


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (PLUGGED, "mine.py (SHA-256 abababababab)"),
        ({"packages": {"networkx": "3.4"}}, "networkx 3.4"),
        (None, "The CPU of 1 run was not recorded"),
        ({"host": "b"}, "2 machines with one kind of CPU: Xeon"),
        ({"git_commit": "1234"}, "at commit 1234"),
        ({"reused_from": "0123"}, "1 run of the 2 was not computed again"),
    ],
)
def test_other_differences_are_stated_without_a_warning(tmp_path, other, said):
    warnings, text = report_on(tmp_path, ("a", {}), ("b", other))
    assert warnings == []
    assert said in text


def test_a_reused_run_keeps_only_its_own_notes_as_warnings(tmp_path):
    notes = ["Run 0123 has a target out of range.", Note("Copied.", NoteKind.REUSED)]
    record = made("a", environment={"reused_from": "0123"}, notes=notes)
    assert report_of(tmp_path, [record]).warnings == notes[:1]
