"""Users' text stays text in each format."""

import base64
import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from coverlab.runner.report.charts import Chart, Panel, Series
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.page import report_files
from coverlab.runner.report.tables import (
    FORMATS,
    Cell,
    Table,
    decimals_for,
    latex,
    markdown,
    number_cell,
)
from tests.runner.report.stores import made, report_of

NAMES = ["<b>x</b>", "_a_b_", "5% & #1", "=1+1", r"$\frac{$ ~^", "[a](b) | *c* `d`", "a--b"]
TABLE = Table(
    "A\n\\input{x}",
    [("", "name"), ("top_1", "α ≥ 1"), ("top_1", "=b")],
    [[Cell(name, name), Cell("1.23", 1.2345, "1T"), Cell("-5", -5)] for name in NAMES],
)
NOTED = replace(TABLE, subheadings=["", *[" ".join(NAMES)] * 2], subtitle=NAMES[0])


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.texts, self.tags, self.images = [], set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [value for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_latex():
    lines = latex(TABLE).splitlines()
    assert lines[:7] == [
        r"% A \input{x}",
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"\multicolumn{1}{c}{} & \multicolumn{2}{c}{top\_1} \\",
        r"\cmidrule(lr){2-3}",
        r"name & $\alpha$ $\geq$ 1 & =b \\",
        r"\midrule",
    ]
    assert [line.removesuffix(r" & 1.23 {[}1T{]} & -5 \\") for line in lines[7:12]] == [
        r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
        r"\_a\_b\_",
        r"5\% \& \#1",
        "=1+1",
        r"\$\textbackslash{}frac\{\$ \textasciitilde{}\textasciicircum{}",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{start}\n{latex(NOTED)}\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_markdown_renders_to_the_same_text():
    page = Page(MarkdownIt().enable("table").render(markdown(NOTED)))
    assert set(NAMES) <= set(page.texts)
    assert page.tags == {"h3", "table", "thead", "tbody", "tr", "th", "td"}


def test_csv_has_exact_numbers_marks_apart_and_no_formula():
    header, *rows = csv.reader(io.StringIO(FORMATS["csv"](TABLE)))
    assert header == ["name", "top_1, α ≥ 1", "top_1, α ≥ 1 (marks)", "top_1, =b"]
    assert rows[3] == ["'=1+1", "1.2345", "1T", "-5"]


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([4.0, 18.0], ["4", "18"]),
        ([0.01234, 0.5, 31.0, None], ["0.012", "0.500", "31.000", "-"]),
        ([1e-9, 1234.56, 2000.0], ["1e-09", "1,235", "2,000"]),
    ],
)
def test_a_column_shares_its_decimals_and_hides_no_small_value(values, texts):
    assert [number_cell(value, decimals_for(values)).text for value in values] == texts


def test_figures():
    series = [Series(name, [0], [1]) for name in [*NAMES, "bell\x07 日本"]]
    panel = Panel("bars", "$x$", "$y$", series, "$t$", categories=["$c$"])
    figure = Figure.of(Chart("chart", [panel]))
    files = figure.render(["svg", "pdf"])
    texts = set(ElementTree.fromstring(files["svg"]).itertext())
    assert {*NAMES, "$x$", "$y$", "$t$", "$c$"} <= texts
    assert files["pdf"].startswith(b"%PDF")
    assert figure.render(["svg"])["svg"] == files["svg"]


def test_the_page_is_text_needs_no_other_file_and_leads_with_what_is_wrong(tmp_path):
    evil = "<script>alert(1)</script>"
    records = [
        made(evil),
        made("liar", objective=12.0),
        made("b", 0, 1, "invalid", error=f"Refused {evil}"),
        made("c", 0, 1, "crashed", error="Killed.\nTraceback"),
    ]
    layout = {"tables": [{"title": f"../../{evil}", "rows": "method", "values": "gap"}] * 2}
    files = report_files(report_of(tmp_path, records, layout, missing=[made("d")]))
    text = files["index.html"].decode()
    page = Page(text)
    assert not {"script", "link"} & page.tags
    assert {evil, f"Refused {evil}", "Killed."} <= set(page.texts)
    order = ["Contradictions", "Invalid answers", "Failed runs", "Missing runs", "time to a proof"]
    assert sorted(order, key=text.index) == order
    assert page.images
    for image in page.images:
        ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
    assert set(re.findall('href="([^#"]+)"', text)) == files.keys() - {"index.html"}
    assert all(re.fullmatch(r"((tables|figures)/)?[a-z0-9-]+\.[a-z]+", name) for name in files)
    assert "tables/script-alert-1-script-2.csv" in files


def test_what_outgrows_the_page_is_cut_in_the_open_and_whole_in_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr("coverlab.runner.report.page._FIGURE_BYTES", 0)
    records = [made(f"m{number}", 0, 1, "error") for number in range(39)] + [made("fine")]
    report = report_of(tmp_path, records)
    del report.sections[0].figures[1:]
    files = report_files(report)
    text = files["index.html"].decode()
    assert "30 of 39 rows are shown" in text
    assert "Only 16 of 40 lines are drawn" in text
    assert "too large for the page" in text
    assert files["tables/failed-runs.csv"].count(b"\n") == 40
