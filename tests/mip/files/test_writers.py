"""What the writers make of any model, such as a plug-in's."""

import gzip

import numpy as np
import pytest
from scipy import sparse

from coverlab.core.errors import InputError
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.files.flat_model import FlatModel
from coverlab.mip.files.writers import write_model
from coverlab.outputs.endings import MODELS
from tests.api.readers import by_highs, by_scip, in_highs

INF = np.inf
ENDINGS = [ending[1:] for ending in MODELS]


@pytest.fixture
def written(tmp_path):
    def write(ending, program, variables=None, rows=None, **more):
        variables = [f"x{j}" for j in range(len(program.cost))] if variables is None else variables
        rows = rows or [f"r{i}" for i in range(sum(map(len, program.rows)))]
        model = FlatModel.of(NamedModel(program, variables, rows, list, **more))
        write.notes = write_model(model, tmp_path / f"model.{ending}", ending, "model")
        return tmp_path / f"model.{ending}"

    return write


def optima(path):
    return [by_scip(path), *([] if path.suffix == ".cip" else [by_highs(path)])]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_every_kind_of_bound_and_row_is_kept(written, ending, sense, sign):
    rows = [
        Rows(np.eye(7)[[0, 1, 2]], [-3.5, -7.5, 2], [INF, 9, 40.5]),
        Rows(np.ones((1, 7))),
        Rows(np.zeros((1, 7)), upper=0),
    ]
    program = Program(
        sense,
        sign * np.array([1, 1, -1, 1, -1, 1, 0]),
        rows,
        lower=[-INF, -INF, 0, 2.5, -9, -4, 0],
        upper=[INF, 5, INF, 2.5, -2, 4, 1],
        integer=[0, 1, 1, 0, 0, 1, 1],
        offset=sign * 100.25,
    )
    best = sign * (-3.5 - 7 - 40 + 2.5 + 2 - 4 + 100.25)
    assert all(found == (sense, pytest.approx(best)) for found in optima(written(ending, program)))


@pytest.mark.parametrize("ending", ENDINGS)
def test_any_names_become_legal_and_distinct(written, ending):
    names = ["a b", "a-b", "Ünï\n>", "", "3x", "e9", "inflow", "nan", "End", "free", "st", "RHS"]
    names += ["objective", "Constant", "x" * 300, "x" * 301, "a_b", "a_b_1"]
    program = Program("max", np.ones(18), [Rows(np.eye(18), upper=np.arange(18) % 2)], offset=1)
    path = written(ending, program, names, names)
    assert all(found == ("max", 10) for found in optima(path))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("rows", "best"), [([], 2.5), ([Rows(np.zeros((1, 0)), 1)], None)])
def test_a_model_without_variables(written, ending, rows, best):
    path = written(ending, Program("max", [], rows, offset=2.5))
    assert all(found == ("max", best) for found in optima(path))


@pytest.mark.parametrize("ending", ENDINGS)
def test_products_count_once(written, ending):
    program = Program("max", [9, 9], upper=9, offset=1)
    path = written(ending, program, squares=-sparse.csr_array([[2, 0.75], [0.25, 1]]))
    best = max(1 + 9 * (x + y) - 2 * x * x - x * y - y * y for x in range(10) for y in range(10))
    assert by_scip(path) == ("max", pytest.approx(best))
    assert ending == "cip" or "HiGHS cannot" in written.notes[0]


@pytest.mark.parametrize("ending", ["mps", "lp"])
def test_no_digit_is_lost(written, ending):
    costs, entries = np.random.default_rng(0).random((2, 40)) * 10.0 ** np.arange(-5, 5, 0.25)
    read = in_highs(written(ending, Program("min", costs, [Rows([entries], 0.1 + 0.2)]))).getLp()
    assert list(read.col_cost_) == list(costs)
    assert list(read.a_matrix_.value_) == list(entries)
    assert list(read.row_lower_) == [0.1 + 0.2]


def test_numbers_that_a_solver_would_misread_are_refused_or_noted(written):
    for cost in (1e20, np.nan):
        with pytest.raises(InputError, match="solvers accept only"):
            written("mps", Program("min", [cost]))
    written("mps", Program("min", [1e-8, 1], [Rows([[1e-12, 1e16]], 1)]))
    assert len(written.notes) == 3


def test_compressed_files_repeat_byte_for_byte(written):
    program = Program("min", [1, 2])
    first = written("lp.gz", program).read_bytes()
    assert first[4:8] == bytes(4)
    assert gzip.decompress(first) == written("lp", program).read_bytes()
