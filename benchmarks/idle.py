"""A plug-in whose runs do a set amount of nothing, so that only the runner's cost is left."""

from coverlab import Context, Evaluation, Method, Outcome, Params, Problem, Sensor


class Work(Params):
    steps: int = 0


def spin(steps: int) -> None:
    for _ in range(steps):
        pass


def solve(_instance: None, params: Work, _context: Context) -> Outcome:
    spin(params.steps)
    return Outcome([Sensor(0)], 0.0)


PROBLEM = Problem(
    name="idle",
    summary="Does nothing.",
    params=Params,
    sense="min",
    build=lambda params, seed: None,
    evaluate=lambda instance, placement: Evaluation(0.0, placement),
    methods=[Method("tuned", "Spins.", solve, Work)],
)
