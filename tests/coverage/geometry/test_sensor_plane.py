"""Whether the default sensor plane of a building lies indoors."""

import pytest

from coverlab import InputError
from coverlab.testing import make_instance
from tests.coverage.geometry.test_scene import FEW, ROOM, box, notes

MAST = (1, 1, 0), (1.2, 1.2, 9)


def gable(eaves, ridge):
    """A pitched roof over ROOM."""
    corners = [f"v {x} {y} {z}\n" for x in (0, 8) for y, z in ((0, eaves), (3, ridge), (6, eaves))]
    return "".join(corners) + "f -6 -5 -2 -3\nf -5 -4 -1 -2\nf -6 -4 -5\nf -3 -2 -1\n"


LAWN = "v -20 -20 0\nv 30 -20 0\nv 30 30 0\nv -20 30 0\nf -4 -3 -2 -1\n"
UPSTAIRS = box((0, 0, 3), (8, 6, 6))
BUILDINGS = {
    "mast": ([box(*ROOM), box(*MAST), box((2, 1, 0), (6, 4, 0.8))], [2.7]),
    "chimney": ([box(*ROOM), box((1, 1, 3), (1.6, 1.6, 4))], [2.7]),
    "thick roof": ([box(*ROOM), box((0, 0, 3), (8, 6, 3.5))], [2.7]),
    "parapet": ([box(*ROOM), box((0, 0, 3), (8, 6, 3.6), lid=False)], [2.7]),
    "higher wing": ([box(*ROOM), box((8, 0, 0), (20, 6, 7))], [2.7]),
    "low pitch": ([box(*ROOM, lid=False), gable(3, 3.4)], [2.7]),
    "on a lawn": ([box(*ROOM, lid=False), gable(3, 5), LAWN], [2.8]),
    "two storeys": ([box(*ROOM), UPSTAIRS, gable(6, 8)], [2.7, 5.7]),
    "atrium": ([box((0, 0, 0), (30, 30, 5)), box((10, 10, 0), (20, 20, 12))], [4.5]),
    "tower": ([box((0, 0, 0), (50, 50, 5)), box((0, 0, 5), (12, 12, 120))], [4.5]),
    "millimetres": ([box((0, 0, 0), (5e4, 5e4, 5e3)), box((0, 0, 0), (9e3, 9e3, 9e4))], [4500]),
    "no floor": ([box(*ROOM, floor=False), box((0, 0, 3), (2, 2, 12), floor=False)], [2.7]),
    "no floor, pitched": ([box(*ROOM, lid=False, floor=False), gable(3, 5)], [2.8]),
    "feet": ([box((0, 0, 0), (160, 160, 13)), box((0, 0, 13), (40, 40, 394))], [12]),
    "centimetres": ([box((0, 0, 0), (5e3, 5e3, 400)), box((0, 0, 0), (1e3, 1e3, 12e3))], [360]),
    "low in mm": ([box((0, 0, 0), (5e4, 5e4, 3e3)), box((0, 0, 0), (9e3, 9e3, 4e5))], [2700]),
}


@pytest.mark.parametrize("kind", BUILDINGS)
def test_a_default_plane_above_the_roof_is_refused_with_heights_that_are_indoors(file, kind):
    parts, heights = BUILDINGS[kind]
    mesh = file("house.obj", "".join(parts))
    choices = " or ".join(f"problem.height={height}" for height in heights)
    with pytest.raises(InputError, match=f"roof.*Give {choices} for"):
        notes(mesh=mesh)
    assert not notes(mesh=mesh, height=heights[0])


def test_the_heights_to_paste_have_a_unit_in_a_system_in_feet(file):
    west, south = 1_000_000, 200_000
    hall = box((west, south, 0), (west + 80, south + 60, 20))
    mesh = file("hall.obj", hall + box((west, south, 0), (west + 9, south + 9, 70)))
    with pytest.raises(InputError, match=r"problem\.height=18ft .*problem\.height=63ft "):
        notes(mesh=mesh, crs=2263)
    assert make_instance(
        "surface", FEW | {"mesh": mesh, "crs": 2263, "height": "18ft"}
    ).visible.any()


def test_deployment_asks_for_the_height_too_and_takes_one_outdoors(file):
    keys = {"mesh": file("house.obj", box(*ROOM) + box(*MAST)), "n_sites": 9, "n_targets": 20}
    keys["types"] = [{"cost": 1, "range": 20}]
    with pytest.raises(InputError, match=r"problem\.height=2\.7 .*problem\.height=8\.1 to keep"):
        make_instance("deployment", keys)
    assert set(make_instance("deployment", keys | {"height": 8.1}).sites.coordinates[:, 2]) == {8.1}


@pytest.mark.parametrize(
    "parts",
    [
        [box(*ROOM)],
        [box((0, 0, 0), (20, 1.4, 3))],
        [box((0, 0, 0), (60, 40, 3))],
        [box(*ROOM, lid=False), box((0, 0, -0.3), (8, 6, 0)), box((1, 1, 0), (5, 4, 0.8))],
        [box(*ROOM), box((6, 0, 0), (8, 2, 2.65))],
        [box(*ROOM), UPSTAIRS],
        [box(*ROOM), LAWN],
        [box(*ROOM, floor=False)],
        [box((0, 0, 0), (8e3, 6e3, 3e3), lid=False), box((0, 0, -300), (8e3, 6e3, 0))],
        ["v 0 0 0\nv 9 0 0\nv 9 9 0\nv 0 9 0\nv 4 4 6\nf 1 2 5\nf 2 3 5\nf 3 4 5\nf 4 1 5\n"],
    ],
    ids=[
        "room",
        "corridor",
        "hall",
        "open room",
        "tall cupboard",
        "two storeys",
        "on a lawn",
        "no floor",
        "open room in mm",
        "hill",
    ],
)
def test_ordinary_rooms_keep_the_default_plane(file, parts):
    assert not notes(mesh=file("room.obj", "".join(parts)))
