"""What `check` says of answers that coverlab's own methods never give."""

import pytest
from matplotlib.figure import Figure

import coverlab
from coverlab.api.check import Check
from coverlab.api.solve import single_spec
from coverlab.coverage.families.deployment.plot import plot
from coverlab.coverage.placements.table import ReadOptions
from coverlab.inputs.files import InputFile


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("objective value: 4\nt_place_s0 1 \t(obj:4)\n", "writeBestSol"),
        ("c Problem:    m\nc Rows:       47\n", "write_solution_style"),
        ("Problem:    m\nRows:       47\n", "write_solution_style"),
        ("59 46 : Number of columns and rows for primal or dual\n", "write_solution_style"),
    ],
)
def test_a_solution_in_another_style_is_refused_with_the_right_one(tmp_path, text, advice):
    (tmp_path / "m.sol").write_text(text)
    with pytest.raises(coverlab.InputError, match=advice):
        coverlab.check("problem=line", placement=tmp_path / "m.sol")


def test_a_solution_is_known_under_another_name_and_a_model_is_none(tmp_path):
    for name in ("out.txt", "m.lp"):
        (tmp_path / name).write_text("objective value:   2\nplace_s0_k0   1 \t(obj:2)\n")
    words = ("problem=grid", "problem.size=2")
    record = coverlab.check(*words, placement=tmp_path / "out.txt")
    assert [(sensor.site, sensor.type) for sensor in record.placement] == [(0, 0)]
    with pytest.raises(coverlab.InputError, match="is a model"):
        coverlab.check(*words, placement=tmp_path / "m.lp")


def test_diameters_that_overflow_are_invalid(tmp_path):
    (tmp_path / "mine.csv").write_text("site,diameter\n0,1e308\n1,1e308\n")
    record = coverlab.check("problem=line", placement=tmp_path / "mine.csv")
    assert (record.status, record.objective) == ("invalid", None)
    assert "above its limit" in record.error


def test_a_map_does_not_call_a_present_layout_new(tmp_path):
    (tmp_path / "mine.csv").write_text("x,y\n0.5,0.5\n")
    spec = single_spec(["problem=deployment", "problem.n_sites=4", "problem.n_targets=5"])
    scored = Check(spec, InputFile.read(tmp_path / "mine.csv"), ReadOptions()).score()
    figure = Figure()
    plot(scored.instance, scored.placement, figure)
    assert figure.axes[0].get_title().startswith("1 checked sensor")
    assert figure.legends[0].get_texts()[-1].get_text() == "checked dome (1)"
