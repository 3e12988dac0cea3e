import re

import numpy as np
import pytest

import coverlab
from coverlab.testing import run_method
from tests.inputs.saved import file_of
from tests.inputs.town import DEGREES, answer, csv, keys, projected
from tests.runner.report.stores import command

UTM = projected(25832)


def degrees(rows):
    return csv("lon,lat", *np.transpose(rows))


def plane(rows):
    return csv("x,y", *np.transpose(rows))


CASES = {
    "Latitude.*swapped in one": (
        degrees(DEGREES[:, ::-1]),
        degrees(DEGREES),
    ),
    "x and y.*swapped in one": (plane(UTM), plane(UTM[:, ::-1])),
    "swapped in some rows.*t.csv.*: line 6": (degrees([*DEGREES, DEGREES[0, ::-1]]),),
    "lies in the Antarctic": (degrees([[40.7, -74], [40.71, -74.01]]),),
    "at 0, 0.*: line 6": (degrees([*DEGREES, [0, 0]]),),
    "at 0, 0.*: line 2": (plane([[0, 0], *UTM]),),
    "far from every target in t.csv. Check their": (degrees(DEGREES + 1), degrees(DEGREES)),
    "far from every target in t.csv: line 6": (plane([*UTM, UTM[0] + 1e5]), plane(UTM)),
    "are at the same position": (degrees([[24, 60]] * 3),),
}


@pytest.mark.parametrize("note", CASES)
def test_suspect_positions_get_a_note(note):
    assert any(re.search(note, own) for own in answer(*CASES[note], crs="planar").notes)


@pytest.mark.parametrize(
    "file",
    [
        degrees(DEGREES),
        plane([[0, 0], [1, 0], [0, 1], [5, 5]]),
        degrees([[0, 0], [0.001, 0.002]]),
    ],
)
def test_ordinary_positions_get_none(file):
    assert answer(file).notes == []


def test_columns_that_look_meant_to_be_used_are_pointed_out():
    sites = file_of(
        "x,y,Unit price,MaxRange,is_existing,Mountain range,Cost Centre\n0,0,$5,9,yes,Alps,71\n",
        "s.csv",
    )
    targets = file_of("x,y,TOTPOP,normal_x,popup\n1,1,7,1,Hello\n")
    facts = [
        r"s\.csv.*costs.*'Unit price'.*not use",
        r"s\.csv.*ranges.*'MaxRange'.*not use",
        r"s\.csv.*existing sensors.*'is_existing'.*not use",
        r"t\.csv.*'TOTPOP'.*problem\.columns\.weight",
        r"t\.csv.*normals.*'normal_x'.*not use",
    ]
    for fact, note in zip(facts, answer(sites, targets).notes, strict=True):
        assert re.search(fact, note)
    panels = file_of("x,y,z,norm_x,norm_y,norm_z,weight\n1,1,0,0,0,1,2\n")
    weights, normals = run_method(
        "surface", "greedy", {"sites": plane([[0, 0]]), "targets": panels}
    ).notes
    assert "weights in 'weight'" in weights
    assert "name them in problem.columns.nx, ny and nz" in normals


def test_default_sectors_are_noted_only_if_the_user_named_none(tmp_path):
    (path := tmp_path / "town.csv").write_bytes(degrees(DEGREES).data)
    given = {f"problem.{key}": value for key, value in keys(str(path)).items() if key != "sectors"}
    given |= {"problem": "angular", "method": "greedy"}
    unnamed, named = coverlab.solve(given), coverlab.solve(given | {"problem.sectors": 6})
    assert (unnamed.run_id, named.notes) == (named.run_id, [])
    assert "six 60° sectors" in unnamed.notes[0]


def test_solve_prints_how_the_files_were_read(tmp_path):
    (path := tmp_path / "town.csv").write_bytes(csv("E,N,POP", *UTM.T, [1, 2, 4, 5]).data)
    more = {"columns.x": "E", "columns.y": "N", "columns.weight": "POP", "crs": "EPSG:25832"}
    words = [f"problem.{key}={value}" for key, value in keys(path, **more).items()]
    printed = command("solve", "problem=angular", "method=greedy", *words)
    (west, south), (east, north) = UTM.min(axis=0).round(), UTM.max(axis=0).round()
    assert printed.endswith(
        "  targets: 4 points in town.csv\n"
        "    columns: x = 'E', y = 'N', weight = 'POP'\n"
        "    coordinate system: ETRS89 / UTM zone 32N (EPSG:25832) in metres, from problem.crs\n"
        f"    extent: x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f} "
        "(about lat 59.900, lon 10.711)\n"
        "  distances: in metres, the unit of ETRS89 / UTM zone 32N\n"
    )
