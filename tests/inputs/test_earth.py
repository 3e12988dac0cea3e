"""Each formula for the globe, against PROJ's geodesics."""

import numpy as np
import pytest
from pyproj import Geod

from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.coverage.geometry.geodesics import between
from coverlab.coverage.geometry.neighbours import Neighbours
from coverlab.coverage.geometry.sightings import measure, nearest_on_globe
from coverlab.inputs.earth import ELLIPSOID, Earth

WGS84 = Geod(ellps="WGS84")
# On both sides of where each short formula ends, and nearly to the far side of the Earth.
LENGTHS = [0.5, 300, 10_000, 11_000, 127_000, 129_000, 637_000, 640_000, 3e6, 1.2e7, 1.99e7]


def pairs(length, count=2000):
    """Pairs that far apart. Many start at a pole, beside one or on the date line."""
    random = np.random.default_rng(0)
    start = random.uniform((-180, -90), (180, 90), (count, 2))
    start[::4, 1] = random.choice([90, -90, 89.999, -89.95, 0], len(start[::4]))
    start[::3, 0] = random.choice([180, -180, 359.9999], len(start[::3]))
    end = WGS84.fwd(*start.T, random.uniform(0, 360, count), np.full(count, length))[:2]
    return start, np.column_stack(end)


def ring(centre, lengths):
    around = np.linspace(0, 360, len(lengths), endpoint=False)
    return np.column_stack(WGS84.fwd(*np.tile(centre, (len(lengths), 1)).T, around, lengths)[:2])


def for_models(start, end, earth):
    every = np.arange(len(start))
    found = between(earth, earth.in_space(start), earth.in_space(end), every, every)
    return found.lengths(), np.degrees(found.directions())


@pytest.mark.parametrize("formula", [for_models, measure])
@pytest.mark.parametrize("length", LENGTHS)
def test_lengths_and_directions_are_those_of_geodesics(formula, length):
    start, end = pairs(length)
    bearings, _, _ = WGS84.inv(*start.T, *end.T)
    lengths, degrees = formula(start, end, ELLIPSOID)
    aside = length * np.radians((90 - degrees - bearings + 180) % 360 - 180)
    assert np.abs([lengths - length, aside]).max() < 1e-10 * length + 2e-8


@pytest.mark.parametrize("formula", [for_models, measure])
def test_a_radius_gives_great_circles(formula):
    start, end = pairs(2e6)
    bearings, _, expected = Geod(a=1737400, f=0).inv(*start.T, *end.T)
    lengths, degrees = formula(start, end, Earth.of(1737400))
    assert lengths == pytest.approx(expected, rel=1e-12)
    assert np.abs((90 - degrees - bearings + 180) % 360 - 180).max() < 1e-9


@pytest.mark.parametrize("length", [*LENGTHS, 2.0003e7])
def test_a_straight_line_is_within_doubt_of_the_geodesics_chord(length):
    start, end = map(ELLIPSOID.in_space, pairs(length))
    every = np.arange(len(start))
    found = between(ELLIPSOID, start, end, every, every)
    chords = ELLIPSOID.chord(found.lengths())
    assert (np.abs(found.chords - chords) < 0.9 * ELLIPSOID.doubt(chords)).all()


@pytest.mark.parametrize("length", LENGTHS)
def test_neighbours_a_centimetre_either_side_of_the_range(length):
    inside = np.random.default_rng(1).random(200) < 0.6
    points = ELLIPSOID.in_space(ring((179.99, 35), length + np.where(inside, -0.01, 0.01)))
    centres = ELLIPSOID.in_space(np.array([(179.99, 35)] * 3))
    radii = ELLIPSOID.chord(np.array([length, 0, length + 0.02]))
    starts, runs = Neighbours(points, ELLIPSOID).within(centres, radii)
    expected = Matrix.of_masks(np.array([inside, inside & False, inside | True]))
    assert (starts.tolist(), runs.tolist()) == (expected.starts.tolist(), expected.runs.tolist())


@pytest.mark.parametrize("length", [1e5, 3e6])
def test_the_nearest_through_the_earth_is_not_taken_for_the_nearest(length):
    # The meridian curves more than the equator, so the chord to the north is the shorter.
    sensors, target = ring((0, 0), length + np.array([0.001, 0, 5, 5])), np.zeros((1, 2))
    sensor, distance = nearest_on_globe(ELLIPSOID, sensors, target)
    assert (sensor[0], distance[0]) == (1, pytest.approx(length, abs=1e-5))

    neighbours = Neighbours(ELLIPSOID.in_space(target), ELLIPSOID)
    chords, nearest = neighbours.nearest(centres := ELLIPSOID.in_space(sensors))
    neighbours.sharpen(centres, chords, chords[0])
    assert (nearest[0], ELLIPSOID.arc(chords[0])) == (0, pytest.approx(length, abs=1e-5))


@pytest.mark.parametrize("centre", [(179.999, -40), (12, 61)])
@pytest.mark.parametrize("reach", [300, 2e6])
def test_an_outline_lies_at_the_range_and_has_no_jump(centre, reach):
    corners = outline(np.array(centre), reach, earth=ELLIPSOID)
    assert WGS84.inv(*np.tile(centre, (len(corners), 1)).T, *corners.T)[2] == pytest.approx(reach)
    assert np.abs(corners[:, 0] - centre[0]).max() < 90


@pytest.mark.parametrize("latitude", [0, 47, -80])
def test_the_length_of_a_degree(latitude):
    steps = (WGS84.inv(0, latitude, e, latitude + n)[2] for e, n in ((1e-5, 0), (0, 1e-5)))
    assert ELLIPSOID.degree_lengths(latitude) == pytest.approx([1e5 * step for step in steps])
