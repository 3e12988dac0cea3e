import shutil
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from coverlab.runner.report.contents import Report
from coverlab.runner.report.declared import Layout
from coverlab.runner.report.page import report_files
from coverlab.runner.report.setup.prose import setup_files
from coverlab.runner.store import Store
from tests.runner.report.stores import made, report_of
from tests.runner.report.test_formats import NAMES, Page
from tests.runner.report.test_labels import report_with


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
    for sentence in (
        "The instances have decay = 0.05; (n, m) swept over (1, 2) and (2, 4).",
        "The instance seed is 0 to 3, and the solver seed is 0.",
        "b is an exact method with t = 5.",
        "For b, SCIP had lp/threads = 1.",
        "The runs of a had a time limit of 10 s or 20 s (depending on the instance), a memory "
        "limit of 2 GiB and a relative gap limit of 1%.",
        "The runs of b had no time limit,",
        "one thread",
        "Wilcoxon",
    ):
        assert sentence in text


def test_a_named_option_is_given_by_the_values_that_ran(tmp_path):
    record = made("rlt", keys={"method.t": 9, "problem.n": 4, "solver.separating": "fast"})
    labels = {"method": "fine", "problem": "yard", "solver": "no_cuts"}
    text = text_of(report_with(tmp_path, [(record, labels)]))
    assert "yard has n = 4." in text
    assert "fine is rlt, an exact method, with t = 9." in text
    assert "under no_cuts, SCIP had separating = fast." in text


def test_a_store_of_the_first_release(tmp_path):
    old = shutil.copytree(Path(__file__).parents[2] / "store" / "format1", tmp_path / "old")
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
