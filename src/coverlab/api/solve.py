"""One run at once, without Ray, MLflow or a store."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.record import Record
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import Argument, ConfigDir, read_request
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.events import Emit, log_notices
from coverlab.runner.execution.solver.messages import Job
from coverlab.runner.execution.solver.process import SolverProcess
from coverlab.runner.execution.solver.supervisor import Callbacks, Supervisor

_LOG = logging.getLogger("coverlab")


def solve(
    *overrides: Argument,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Record:
    """Solves one instance. It starts neither Ray nor MLflow, and adds nothing to a store.

    Args:
        overrides: Strings such as "problem.n_sites=50", or a mapping from such keys to values,
            with one value for each key. An experiment's name or YAML file may come with them.
        plugins: Python files that define your own methods or families, or folders of such files.
        config_dir: A folder of your own Hydra config files, or several. Earlier ones take priority.
        config_name: Your own primary Hydra config, to use instead of coverlab's.

    Returns:
        The run's `Record`, checked by the evaluator. A failure of the run shows in its status.

    Raises:
        InputError: For bad input, or overrides that describe several runs.
        KeyboardInterrupt: After Ctrl-C, which ends the run.
    """
    with open_run(overrides, plugins, config_dir, config_name) as spec:
        return solve_spec(spec)


@contextmanager
def open_run(
    overrides: Sequence[Argument],
    plugins: Sequence[PathLike],
    config_dir: ConfigDir,
    config_name: PathLike | None,
) -> Iterator[RunSpec]:
    with plugged_in(plugins):
        yield single_spec(overrides, config_dir, config_name)


def single_spec(
    overrides: Sequence[Argument], config_dir: ConfigDir = None, config_name: PathLike | None = None
) -> RunSpec:
    request = read_request(overrides, config_dir, config_name)
    plan = make_plan(request.experiment, request.overrides)
    if len(plan.specs) > 1:
        raise InputError(
            f"These overrides describe a sweep of {len(plan.specs):,} runs. Give each key one "
            "value, or use `coverlab run`."
        )
    for notice in plan.notices:  # why several values made one run
        _LOG.warning("%s", notice)
    return plan.specs[0]


def solve_spec(
    spec: RunSpec,
    emit: Emit = log_notices,
    interrupted: Callable[[], bool] = lambda: False,
    started: SolverProcess | None = None,
) -> Record:
    """Once `interrupted` holds, the method stops, and its best placement so far is the answer."""
    with Supervisor(started) as supervisor:
        return supervisor.run(Job.of(spec), Callbacks(emit, interrupted)).with_notes(spec.assumed)
