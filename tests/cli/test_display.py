import pytest

from coverlab.cli.display import running_lines


@pytest.mark.parametrize(
    ("stage", "shown"),
    [("building", "preparing"), ("solving", "time 00:03"), ("judging", "checking")],
)
def test_a_line_of_the_log_gives_the_time_or_the_stage(stage, shown):
    run = {"run_id": "a1", "problem": "grid", "method": "tuned", "labels": {}, "swept": ["size=4"]}
    run |= {"stage": stage, "seconds": 3, "objective": 10, "bound": 8, "gap": 0.2}
    assert running_lines([run]) == [
        f"  a1 grid tuned size=4: {shown}, objective 10, bound 8, gap 20%"
    ]
