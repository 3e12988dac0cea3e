import pytest

from coverlab import InvalidPlacement, Sensor
from coverlab.core.problem import check_sensors


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([(3, 0)], "no site 3"),
        ([(-1, 0)], "no site -1"),
        ([(0, None)], "no sector None"),
        ([(0, 1), (0, 1)], "used twice"),
        ([(0, 0), (0, 1), (0, 2)], "more than 2"),
    ],
)
def test_impossible_sensors_are_refused(pairs, message):
    with pytest.raises(InvalidPlacement, match=message):
        check_sensors([Sensor(site, sector=sector) for site, sector in pairs], 3, 4, 2)
