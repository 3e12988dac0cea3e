import hashlib
from pathlib import Path

import numpy as np
import pytest

from coverlab.core.errors import InputError
from coverlab.coverage.families.line.params import LineParams
from coverlab.testing import make_instance, run_method

EXAMPLE = Path(__file__).parents[4] / "examples" / "line_sensors.csv"
HEADER = "fixed_cost,quadratic_cost,max_diameter\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "sensors.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "sensors.csv")

    return write


@pytest.mark.parametrize(
    ("costs", "digest"),
    [("low", "a18e74b7f93a7816"), ("high", "d0a9c6683564a1c3"), ("partition", "ad78d57d70cc6668")],
)
def test_generated_instances_never_change(costs, digest):
    instance = make_instance("line", {"n_sites": 50, "costs": costs}, seed=7)
    values = np.append(instance.fixed, instance.quadratic).astype("<f8")
    assert hashlib.sha256(values.tobytes()).hexdigest()[:16] == digest


def test_high_fixed_costs_call_for_fewer_sensors():
    low, high = (run_method("line", "tuned", {"n_sites": 200, "costs": c}) for c in ("low", "high"))
    assert low.metrics["sensors"] > 3 * high.metrics["sensors"]


def test_a_table_gives_costs_limits_and_ids():
    instance = make_instance("line", {"sites": str(EXAMPLE), "length": 12})
    assert (instance.ids[3], instance.fixed[3], instance.quadratic[3]) == ("buoy-1", 18, 30)
    assert instance.limit[:4].tolist() == [4, 4, np.inf, 0.9]


def test_the_common_limit_tightens_those_of_the_table(table):
    sites = table(HEADER + "1,2,0.1\n1,2,0.9\n1,2,\n1,2,Inf\n1,2,NA\n")
    instance = make_instance("line", {"sites": sites, "max_diameter": 0.5})
    assert instance.limit.tolist() == [0.1, 0.5, 0.5, 0.5, 0.5]


def test_a_column_of_limits_may_be_all_empty(table):
    assert make_instance("line", {"sites": table(HEADER + "1,2,\n")}).limit.tolist() == [np.inf]


def test_what_the_reader_had_to_guess_reaches_the_record(tmp_path):
    sites = tmp_path / "old.csv"
    sites.write_bytes("id,fixed_cost,quadratic_cost\nBrücke,1,2\n".encode("cp1252"))
    record = run_method("line", "greedy", {"sites": str(sites)})
    assert record.placement[0].id == "Brücke"
    assert "old.csv" in record.notes[0]


def test_columns_can_have_the_users_names(table):
    columns = {"fixed_cost": "price", "quadratic_cost": "power"}
    instance = make_instance("line", {"sites": table("power;price\n2,5;7\n"), "columns": columns})
    assert (instance.fixed[0], instance.quadratic[0]) == (7, 2.5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("-1,2,1", "line 3, column 'fixed_cost': '-1' is negative"),
        ("1,0,1", "line 3, column 'quadratic_cost': '0' is not positive"),
        ("1,-2,1", "line 3, column 'quadratic_cost': '-2' is not positive"),
        ("1,2,0", "line 3, column 'max_diameter': '0' is not positive"),
        ("1,2,wide", "line 3, column 'max_diameter': 'wide' is not a finite number"),
        ("nan,2,1", "line 3, column 'fixed_cost': 'nan' is not a finite number"),
        ("1e200,2,1", "line 3, column 'fixed_cost': '1e200' is above"),
        ("1,1e-200,1", "line 3, column 'quadratic_cost': '1e-200' is not between"),
        (",2,1", "line 3, column 'fixed_cost': the cell is empty"),
    ],
)
def test_a_bad_value_names_its_row(table, row, message):
    with pytest.raises(InputError, match=message):
        make_instance("line", {"sites": table(f"{HEADER}0,1,\n{row}\n")})


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_sites": 0}, "n_sites"),
        ({"n_sites": None}, "n_sites"),
        ({"length": 0}, "length"),
        ({"length": 1e200}, "length"),
        ({"max_diameter": -1}, "max_diameter"),
        ({"costs": "medium"}, "costs"),
        ({"sites": str(EXAMPLE), "columns": {"fixd_cost": "id"}}, "Did you mean fixed_cost"),
        ({"sites": str(EXAMPLE), "columns": {"max_diameter": "span"}}, "no table has a column"),
    ],
)
def test_a_bad_key_is_named(params, message):
    with pytest.raises(InputError, match=message):
        make_instance("line", params)


def test_generator_keys_do_not_count_beside_a_table():
    params = LineParams(sites=EXAMPLE, n_sites=7, costs="high")
    assert params == LineParams(sites=EXAMPLE)
    files = {params.sites.sha256: params.sites.data}
    assert LineParams.model_validate(params.model_dump(), context=files) == params
