"""The experimental set-up, and the warnings on runs that were made under mixed conditions."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from coverlab.core.notes import Note, NoteKind
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import Layout
from coverlab.runner.report.page import report_files
from coverlab.runner.report.setup_text import setup_files
from coverlab.runner.store import Store
from tests.runner.report.stores import made, report_of
from tests.runner.report.test_formats import NAMES, Page
from tests.runner.report.test_labels import report_with

USUAL = {"host": "a", "cpu": "Xeon", "scip": "10.0", "plugins": {}}
PLUGGED = {"plugins": {"mine.py": "ab" * 32}}


def text_of(report):
    return " ".join(paragraph.text for paragraph in report.setup)


def test_fixed_swept_and_paired_keys_seeds_and_limits(tmp_path):
    fixed = {
        "problem.decay": 0.05,
        "problem.unset": None,
        "limits.memory": 2**31,
        "limits.gap": 0.01,
    }
    records = [
        made("a", seed, keys=fixed | {"problem.n": n, "problem.m": 2 * n}, limit=10.0 * n)
        for n in (2, 1)
        for seed in range(4)
    ]
    other = {"problem.n": 1, "problem.m": 2, "method.t": 5, "solver.params": {"lp/threads": 1}}
    text = text_of(report_of(tmp_path, [*records, made("b", keys=fixed | other, limit=None)]))
    for fact in (
        r"decay = 0\.05; \(n, m\) \D+\(1, 2\) and \(2, 4\)\.",
        r"instance seed \D+0 to 3\D+solver seed \D+0\.",
        r"\bb is an exact [^.]* t = 5",
        r"\bb, SCIP [^.]* lp/threads = 1",
        r"\ba had [^.]* 10 s or 20 s \([^.]*instance\)[^.]* 2 GiB [^.]* 1%",
        r"\bb had no time limit",
        "one thread",
        "Wilcoxon",
    ):
        assert re.search(fact, text), fact


def test_a_named_option_is_given_by_the_values_that_ran(tmp_path):
    record = made("rlt", keys={"method.t": 9, "problem.n": 4, "solver.separating": "fast"})
    labels = {"method": "fine", "problem": "yard", "solver": "no_cuts"}
    text = text_of(report_with(tmp_path, [(record, labels)]))
    assert "yard has n = 4." in text
    assert re.search("fine is rlt, [^.]* t = 9", text)
    assert re.search("no_cuts, SCIP [^.]* separating = fast", text)


def test_a_store_of_the_first_release(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "store" / "format1", tmp_path / "old")
    text = text_of(Report(Store.open(old), "kept", Layout()))
    assert "one machine (CPU: AMD EPYC)" in text
    assert "coverlab 0.1.0, SCIP 10.0.2" in text


def test_the_description_the_count_and_the_set_up_are_paragraphs_of_their_own(tmp_path):
    report = report_of(tmp_path, [made("a", 0, 1, "error")])
    texts = Page(report_files(report, page_only=True)["index.html"].decode()).texts
    assert {"A trial.", *(paragraph.text for paragraph in report.setup)} <= set(texts)
    assert any(text.startswith("1 stored run:") for text in texts)


@pytest.fixture
def files(tmp_path):
    return setup_files(report_of(tmp_path / "store", [made(name) for name in NAMES]).setup)


def test_users_text_stays_text(files):
    page = Page(MarkdownIt().render(files["setup.md"].decode()))
    assert page.tags == {"h2", "p", "strong"}
    assert all(f"{name} is an exact method" in " ".join(page.texts) for name in NAMES)
    assert rb"5\% \& \#1 is an exact method" in files["setup.tex"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(files, tmp_path):
    (tmp_path / "t.tex").write_bytes(
        rb"\documentclass{article}\begin{document}" + files["setup.tex"] + rb"\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout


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
        (None, "CPU of 1 run"),
        ({"host": "b"}, "2 machines with one kind of CPU: Xeon"),
        ({"git_commit": "1234"}, "at commit 1234"),
        ({"reused_from": "0123"}, "1 run of the 2 was not computed"),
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
