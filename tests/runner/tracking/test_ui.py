"""`coverlab ui` on a store that was moved, driven in headless Chromium."""

import signal

import pytest

from coverlab.testing import run_method
from tests.commands import PATIENCE, coverlab, start
from tests.runner.report.stores import store_of
from tests.runner.tracking.browser import chromium, click, close_assistant, row_of, text_at, until

pytestmark = pytest.mark.slow
CURVES = """
const plots = [...document.querySelectorAll('.js-plotly-plot')];
const lines = plots.flatMap(plot => plot.data).filter(line => line.name && line.y);
return Object.fromEntries(lines.map(line => [line.name, line.y]));
"""


def test_two_runs_of_a_moved_store_are_compared_by_their_bounds(tmp_path):
    problem = {"n_sites": 20, "n_targets": 30, "budget_share": 0.2}
    records = [run_method("angular", method, problem) for method in ("rlt", "compact", "greedy")]
    first = store_of(tmp_path / "first", records).path
    coverlab("sync", "--store", first)
    moved = first.rename(tmp_path / "moved é")
    compared = {record.method: record for record in records[:2]}

    with chromium(tmp_path / "profile") as browser:
        ui = start("ui", "--store", moved)
        try:
            page = ui.stdout.readline().split()[-1]
            browser.get(page)
            close_assistant(browser)
            assert text_at(browser, "//span[.='4 matching runs']")  # one is the summary
            for name, record in compared.items():
                row = row_of(browser, name)
                shown = text_at(browser, f"{row}/div[@col-id='metrics.`objective`']")
                assert float(shown) == pytest.approx(record.objective)
                click(browser, f"{row}//input[@type='checkbox']/..")
            click(browser, "//button[normalize-space()='Compare']")
            click(browser, "//a[normalize-space()='bound']")
            until(browser, lambda page: page.execute_script(CURVES).keys() == compared.keys())
            for name, bounds in browser.execute_script(CURVES).items():
                assert bounds[0] < bounds[-1] == pytest.approx(compared[name].bound)

            click(browser, f"//a[normalize-space()='{name}']")
            click(browser, "//*[@role='tab'][normalize-space()='Artifacts']")
            click(browser, "//*[text()='placement.csv']")
            assert text_at(browser, "//*[text()='bearing']")
        finally:
            ui.send_signal(signal.SIGINT)
            ui.communicate(timeout=PATIENCE)
    assert ui.returncode == 130
