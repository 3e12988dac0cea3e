"""Map layers as sites and targets, with heights and on a terrain."""

import numpy as np
import pytest

from coverlab import InputError
from coverlab.core.notes import NoteKind
from coverlab.core.record import CRS
from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import file_of
from tests.inputs.town import DEGREES, csv, projected

# A ridge of 50 m runs north between the town's third place and its last.
HEIGHTS = "10 10 10 10 10 10 10 60 10 10 10 10 10 10\n" * 3
TERRAIN = file_of(
    f"ncols 14\nnrows 3\nxllcenter 10.695\nyllcenter 59.895\ncellsize 0.005\n{HEIGHTS}", "t.asc"
)
HOMES = csv("lon,lat", *DEGREES.T)


def masts(crs, height):
    return csv("x,y,z", *projected(crs)[:1].T, [height])


@pytest.mark.parametrize(("height", "seen"), [(30, 3), (500, 4)])
def test_layers_in_other_systems_stand_on_a_terrain_in_degrees(height, seen):
    params = {"mesh": TERRAIN, "sites": masts(25832, height), "targets": HOMES, "budget": 1}
    params["crs"] = {"mesh": 4326, "sites": 25832}
    made, record = make_instance("surface", params), run_method("surface", "greedy", params)
    assert made.layout.targets.coordinates[:, 2] == pytest.approx([10] * 4, abs=0.01)
    (sensor,) = record.placement
    assert (record.objective, record.environment[CRS]) == (seen, "EPSG:25832")
    assert [sensor.x, sensor.y, sensor.z] == [*projected(25832)[0], height]
    assert [sensor.lon, sensor.lat] == pytest.approx(DEGREES[0].tolist(), abs=1e-7)
    assert any("placed on the ground" in note for note in record.notes)
    assert get_problem("surface").evaluate(made, record.placement).objective == seen


def test_points_on_the_ground_are_not_said_to_lie_at_height_0():
    def kinds(**keys):
        homes = csv("x,y,elevation", *projected(25832).T, [1] * 4)
        record = run_method("surface", "greedy", {"targets": homes, "n_sites": 4} | keys)
        return {note.kind for note in record.typed_notes()}

    assert NoteKind.ASSUMED_FLAT in kinds(height=50, crs=25832)
    assert NoteKind.ASSUMED_FLAT not in kinds(mesh=TERRAIN, crs={"mesh": 4326, "targets": 25832})


def test_a_point_beside_the_terrain_has_no_ground():
    params = {"mesh": TERRAIN, "crs": 4326, "targets": csv("lon,lat", [10.7, 11], [59.9, 59.9])}
    with pytest.raises(InputError, match=r"no heights.*line 3"):
        make_instance("surface", params)


@pytest.mark.parametrize("crs", [3857, 25832])
def test_heights_are_metres_beside_metres_on_the_ground(crs):
    targets = csv("lon,lat,z", *DEGREES[1:2].T, [100])
    params = {"sites": masts(crs, 400), "targets": targets, "crs": crs, "objective": "quality"}
    assert run_method("surface", "greedy", params).objective == pytest.approx(501, abs=1)


def test_a_sensor_plane_over_a_layer_in_degrees_has_a_place():
    params = {"targets": HOMES, "height": 50, "objective": "quality", "budget": 1, "n_sites": 9}
    record = run_method("surface", "greedy", params)
    assert record.objective == pytest.approx(np.hypot(1505, 50), rel=0.01)
    assert record.placement[0].lon == pytest.approx(DEGREES[[0, 3], 0].mean(), abs=1e-4)
