"""Optima that others have published or computed."""

import pytest


@pytest.mark.parametrize(
    ("name", "optimum", "method"),
    [
        ("scp41.txt", 429, "compact"),
        ("scp41.txt", 429, "highs"),
        ("scp41.txt", 429, "tuned"),
        ("scpa1.txt", 253, "tuned"),
        ("scpb1.txt", 69, "tuned"),
        ("scpc1.txt", 227, "tuned"),
        ("scpd1.txt", 60, "tuned"),
        pytest.param("rail516", 182, "tuned", marks=pytest.mark.slow),
    ],
)
def test_set_covering(data, solve, name, optimum, method):
    record = solve({"sets": str(data / "scp" / name)}, method)
    assert (record.status, record.objective) == ("optimal", optimum)


@pytest.mark.parametrize(("side", "optimum"), [(5, 7), pytest.param(10, 4, marks=pytest.mark.slow)])
def test_the_camera_hall(solve, side, optimum):
    record = solve({"scene": "hall", "side": side})
    assert (record.status, record.objective) == ("optimal", optimum)


@pytest.mark.parametrize("method", ["tuned", "compact", "highs"])
def test_san_francisco(data, solve, files, method):
    """The last three values are spopt's: see benchmarks/spopt_peer.py."""
    keys = {
        "distances": str(next(data.glob("san_francisco/SF_network*.csv"))),
        "columns": {"site": "name", "target": "DestinationName"},
        "types": [{"cost": 1, "range": 5000}],
    }
    assert solve(keys | {"objective": "most", "budget": 4}, method).objective == 875_247
    assert solve(keys, method).objective == 8
    keys |= files(existing="name | Store_1 | Store_13")
    assert solve(keys, method).objective == 7
    assert solve(keys | {"objective": "most", "budget": 2}, method).objective == 805_867


def test_real_cameras_as_a_table_and_as_a_layer_give_one_answer(data, solve):
    records = [
        solve(
            dict.fromkeys(
                ("sites", "targets"), str(data / f"trafford/trafford_defibrillators.{kind}")
            )
            | {"existing": str(data / f"trafford/trafford_cctv_cameras.{kind}")}
            | {"types": [{"cost": 1, "range": 500}], "skip_blank": True}
        )
        for kind in ("csv", "geojson")
    ]
    assert records[0].metrics == records[1].metrics
    assert 0 < records[0].metrics["covered_share_before"] < records[0].metrics["covered_share"] == 1
