import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import InputError, Sensor
from coverlab.coverage.geometry.range_search import check_reach, find_reach
from coverlab.coverage.geometry.sightings import find_sightings
from coverlab.inputs.earth import ELLIPSOID, Earth
from coverlab.inputs.maps.points import Points

SPHERE = Earth(6371000)
DEGREE = SPHERE.radius * math.pi / 180


def seen(sites, targets, sectors, max_range, geographic=False, earth=ELLIPSOID):
    """{(site, sector, target): distance}, on which the models and the evaluators must agree."""
    sites, targets = (
        Points(np.array(p, dtype=float), geographic, earth=earth) for p in (sites, targets)
    )
    reach = find_reach(sites, targets, sectors, max_range)
    every = [Sensor(site, sector=k) for site in range(len(sites)) for k in range(sectors)]
    sightings = find_sightings(sites, targets, every, sectors, max_range)
    modelled, checked = (
        {(*divmod(int(o), sectors), int(t)): d for o, t, d in zip(*columns, strict=True)}
        for columns in (
            (reach.option, reach.target, reach.distance),
            (sightings.sensor, sightings.target, sightings.distance),
        )
    )
    assert modelled == pytest.approx(checked, rel=1e-9, abs=1e-5 if geographic else 0)
    return modelled


def test_a_sector_includes_its_start_and_runs_anticlockwise_from_east():
    found = seen([(0, 0)], [(1, 0), (0, 1), (-1, 0), (0, -1), (1, -1e-6)], 4, 2)
    assert set(found) == {(0, 0, 0), (0, 1, 1), (0, 2, 2), (0, 3, 3), (0, 3, 4)}


def test_the_range_includes_its_end_as_written_in_decimals():
    assert set(seen([(0.1, 0)], [(0.4, 0), (0.400001, 0)], 1, 0.3)) == {(0, 0, 0)}


@pytest.mark.parametrize(
    ("site", "target", "geographic"),
    [((3, 4), (3, 4), False), ((180, 10), (-180, 10), True), ((0, 90), (77, 90), True)],
)
def test_every_sector_sees_the_sites_own_place(site, target, geographic):
    assert set(seen([site], [target], 3, 1, geographic)) == {(0, k, 0) for k in range(3)}


@pytest.mark.parametrize(
    ("site", "target", "degrees", "compass"),
    [
        ((179.5, 0), (-179.5, 0), 1, 90),
        ((-179.5, 0), (179.5, 0), 1, 270),
        ((359.5, 0), (0.5, 0), 1, 90),
        ((10, 89), (-170, 89), 2, 0),
        ((10, -89), (-170, -89), 2, 180),
        ((0, 0), (90, 45), 90, 45),
        # A great circle between two points of one parallel starts out towards the pole.
        ((0, 60), (90, 60), math.degrees(math.acos(0.75)), math.degrees(math.atan(2 / 3**0.5))),
    ],
)
def test_distance_and_direction_on_a_sphere(site, target, degrees, compass):
    sector = math.floor((90 - compass) % 360)
    found = seen([site], [target], 360, 1.001 * degrees * DEGREE, True, SPHERE)
    assert found == {(0, sector, 0): pytest.approx(degrees * DEGREE, rel=1e-9)}
    assert not seen([site], [target], 360, 0.999 * degrees * DEGREE, True, SPHERE)


@given(
    st.sampled_from([(180, 0), (-180, 75), (0, 89.9), (33, -89.9), (-2, 53)]),
    st.integers(1, 9),
    st.integers(0, 10**6),
)
def test_models_and_evaluators_agree_near_the_date_line_and_poles(centre, sectors, seed):
    places = centre + np.random.default_rng(seed).uniform(-1, 1, (16, 2)) * (1, 0.1)
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    assert len(seen(places[:6], places, sectors, 15_000, True)) >= 6 * sectors


def test_too_many_pairs_are_refused_before_they_are_listed():
    crowd = Points(np.random.default_rng(0).random((10_100, 2)))
    with pytest.raises(InputError, match="site-target pairs"):
        check_reach(crowd, crowd, 2)
