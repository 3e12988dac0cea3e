"""The files in solutions/ are what Gurobi 14, CPLEX 22.2 and CBC 2.10 wrote for `GRID`."""

import gzip
from pathlib import Path

import pytest

import coverlab
from coverlab import InvalidPlacement
from coverlab.core.errors import InputError
from tests.api.readers import arguments_of, by_highs, by_scip, scored, spec_of

GRID = {"size": 2, "types": "A"}
SOLUTIONS = Path(__file__).with_name("solutions")


@pytest.fixture(scope="module")
def grid():
    return spec_of("grid", **GRID)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The bytes of each solver's solution."""
    path = tmp_path_factory.mktemp("solutions") / "grid.mps"
    coverlab.export(*arguments_of("grid", **GRID), out=path)
    found = {file.stem: file.read_bytes() for file in SOLUTIONS.iterdir()}
    for name, style in {"scip": None, "raw": 0, "pretty": 1, "sparse": 4}.items():
        by_scip(path) if style is None else by_highs(path, style)
        found[name] = path.with_suffix(".sol").read_bytes()
    return found


@pytest.fixture
def read(tmp_path):
    def reading(spec, content):
        (tmp_path / "a.sol").write_bytes(content.encode() if isinstance(content, str) else content)
        return scored(spec, tmp_path / "a.sol")

    return reading


WRITERS = ["scip", "raw", "pretty", "sparse", "gurobi", "cplex", "cbc"]


@pytest.mark.parametrize("writer", WRITERS)
def test_each_solvers_file_is_read(grid, files, read, writer):
    data = files[writer]
    windows = data.decode().replace("\n", "\r\n").encode("utf-16")
    for content in (data, windows, gzip.compress(data)):
        solution, objective = read(grid, content)
        assert (objective, solution.claimed, solution.notes) == (4, 4, [])


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_that_is_cut_short_never_gives_another_score_in_silence(files, tmp_path, writer):
    spec, path = spec_of("grid", **GRID, demand=0), tmp_path / "a.sol"  # any part is feasible
    data = files[writer]
    for end in range(0, len(data), 1 + len(data) // 40):
        path.write_bytes(data[:end])
        try:
            solution, objective = scored(spec, path)
        except InputError:
            continue
        assert objective == 4 or solution.notes, data[:end]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no variable"),
        ("solution status: infeasible\nno solution available\n", "holds no solution"),
        ("Infeasible - objective value 3\n 0 place_s0_k0 1 2\n", "holds no solution"),
        ("Model status\nInfeasible\n\n# Primal solution values\nNone\n", "holds no solution"),
        ("x17 1\n", "such as 'x17'"),
        ("place_s0_k0 0.5\n", "must be an integer"),
        ("place_s0_k0 2\n", "outside its bounds"),
        ("place_s0_k0 nan\n", "not a finite number"),
        ("place_s0_k0 1\nplace_s0_k0 0\n", "line 2: place_s0_k0 has a second value"),
        ("site,type\n0,0\n", "line 1"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><CPLEXSolution/>", "not a CPLEX solution file"),
    ],
)
def test_what_is_no_solution_is_refused(grid, read, text, message):
    with pytest.raises(InputError, match=message):
        read(grid, text)


def test_a_solution_of_a_smaller_instance_is_refused_if_its_format_lists_zeros(files, read):
    with pytest.raises(InputError, match="lacks 5 variables"):
        read(spec_of("grid", size=3, types="A"), files["raw"])


def test_a_solution_of_another_seed_gets_a_note(tmp_path):
    keys = {"n_sites": 5, "n_targets": 10, "budget": 2, "decay": 0}
    coverlab.export(*arguments_of("angular", 1, **keys), out=tmp_path / "a.lp")
    by_scip(tmp_path / "a.lp")
    solution, _ = scored(spec_of("angular", 2, **keys), tmp_path / "a.sol")
    assert "another instance" in solution.notes[0]


def test_a_solvers_tolerances_spoil_no_solution(grid, read):
    assert read(grid, "place_s0_k0 0.9999999\nplace_s1_k0 -1e-9\nplace_s3_k0 1.000001")[1] == 4
    line = spec_of("line", n_sites=3, max_diameter=0.6)
    text = "place_s0 1\nplace_s1 0.9999999\ndiameter_s0 60.00001\ndiameter_s2 1e-5\ndiameter_s1 "
    solution, _ = read(line, text + "39.9999")
    assert [sensor.diameter for sensor in solution.placement] == pytest.approx([0.6, 0.4])
    with pytest.raises(InvalidPlacement, match="add up to"):
        read(line, text + "39")
