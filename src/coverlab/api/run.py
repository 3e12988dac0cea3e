"""A sweep on Ray."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from coverlab.api.configs import open_request
from coverlab.core.paths import PathLike
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.driver.driver import Summary, Sweep
from coverlab.runner.driver.plan import Rerun, SweepOptions, plan_sweep


def run(
    *arguments: Argument,
    store: PathLike = "results",
    name: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    rerun: Rerun | None = None,
    tracking_uri: str | None = None,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    reuse_solved: bool = False,
    keep_stale: bool = False,
) -> Summary:
    """Runs a sweep on Ray, skipping the runs that the same code has already stored.

    The results go to the store and to MLflow. Repeat the same call to resume an interrupted sweep.
    Notes go to the logger "coverlab", as warnings.

    Args:
        arguments: An experiment's name or YAML file, and overrides. Those are strings such as
            "problem.n_sites=50,100", lists of such strings, or mappings such as
            {"seed": range(5)}. A key with several values is swept.
        store: The folder where results are kept. It is created if needed.
        name: The name under which to store the experiment. Default: the name of its file or of
            its problem family.
        address: The HOST:PORT of a Ray cluster to run on. Default: the cluster that this program
            is connected to, or else a private one on this machine.
        workers: How many runs to compute at the same time. Default: one per core.
        rerun: Computes stored runs again although their code is the same: "failed" or "all".
        tracking_uri: The address of an MLflow server. Default: the environment variable
            MLFLOW_TRACKING_URI, which is sent no input files and no source, or else a database
            in the store.
        plugins: Python files that define your own methods or families, or folders of such files.
        config_dir: A folder of your own Hydra config files, or several. Earlier ones take priority.
        config_name: Your own primary Hydra config, to use instead of coverlab's.
        reuse_solved: Reuses stored runs that were solved to optimality or proved infeasible and
            differ only in limits.time, if they finished within the new limit.
        keep_stale: Reuses stored results of a different version of the code.

    Returns:
        The sweep's `Summary`. A run that fails raises nothing, and is counted there by its status.

    Raises:
        InputError: For bad input, before any work starts.
    """
    options = SweepOptions(
        store, name, address, workers, rerun, tracking_uri, reuse_solved, keep_stale
    )
    with open_sweep(arguments, options, plugins, config_dir, config_name) as sweep:
        return sweep.run()


@contextmanager
def open_sweep(
    arguments: Sequence[Argument],
    options: SweepOptions,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Iterator[Sweep]:
    """Plans the sweep. Nothing is written until it is run."""
    with open_request(arguments, plugins, config_dir, config_name) as request:
        yield Sweep(plan_sweep(request, options))
