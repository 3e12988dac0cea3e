import pytest

from coverlab import InvalidPlacement, Sensor
from coverlab.coverage.rules import crowding


def broken(*pairs):
    return crowding([Sensor(site, sector=sector) for site, sector in pairs], 3, 4, 2)


@pytest.mark.parametrize(
    ("pair", "fact"), [((3, 0), "site 3"), ((-1, 0), "site -1"), ((0, None), "sector None")]
)
def test_a_sensor_that_cannot_exist_is_refused(pair, fact):
    with pytest.raises(InvalidPlacement, match=fact):
        broken(pair)


def test_a_crowded_site_breaks_a_rule():
    assert broken((0, 0), (0, 1)) == []
    assert "twice" in broken((0, 1), (0, 1))[0]
    assert "more than 2" in broken((0, 0), (0, 1), (0, 2))[0]
