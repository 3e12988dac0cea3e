"""One run at once, without Ray, MLflow or a store."""

import logging
from collections.abc import Callable, Sequence

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.record import Record
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import Argument, ConfigDir, read_request
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.job import Job
from coverlab.runner.execution.process import SolverProcess
from coverlab.runner.execution.supervisor import Follower, Supervisor

_LOG = logging.getLogger("coverlab")


def solve(
    *overrides: Argument,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Record:
    """Solves one instance and returns its checked record.

    Overrides are strings such as "problem.n_sites=50", or a mapping from such keys to values.
    `config_dir` and `config_name` are Hydra's --config-dir and --config-name.
    Bad input raises `InputError`. Any other failure is reported in the record's status.
    Ctrl-C ends the run and raises `KeyboardInterrupt`.
    """
    with plugged_in(plugins):
        return solve_spec(single_spec(overrides, _LOG.warning, config_dir, config_name))


def single_spec(
    overrides: Sequence[Argument],
    notify: Callable[[str], None] = _LOG.warning,
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> RunSpec:
    request = read_request(overrides, config_dir, config_name)
    plan = make_plan(request.experiment, request.overrides)
    specs = plan.specs
    if len(specs) > 1:
        raise InputError(
            f"These overrides describe a sweep of {len(specs):,} runs. Give each key one value, "
            "or use `coverlab run`."
        )
    for notice in plan.notices:  # why several values made one run
        notify(notice)
    return specs[0]


def solve_spec(
    spec: RunSpec, follower: Follower | None = None, started: SolverProcess | None = None
) -> Record:
    with Supervisor(started) as supervisor:
        return supervisor.run(Job.of(spec), follower).with_notes(spec.assumed)
