"""A search for a method's best settings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from coverlab.api.configs import open_request
from coverlab.core.paths import PathLike
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.driver.plan import Rerun, SweepOptions
from coverlab.runner.driver.search import Tuner, TuningResult
from coverlab.runner.driver.tuning_plan import SearchOptions, plan_tuning


def tune(
    *arguments: Argument,
    trials: int | None = None,
    time: float | str | None = None,
    metric: str | None = None,
    held_out: int | None = None,
    out: PathLike | None = None,
    store: PathLike = "results",
    name: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    rerun: Rerun | Literal["held-out"] | None = None,
    tracking_uri: str | None = None,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    reuse_solved: bool = False,
    keep_stale: bool = False,
) -> TuningResult:
    """Searches for the best settings of a method and of SCIP.

    The winner is then compared with the default on held-out instances, which the search has not
    seen. Every run is stored, and the same call resumes an interrupted search.

    Args:
        arguments: An experiment and overrides, as for `run`. Each `method.*` or `solver.*` key
            that has several values or an interval is searched. The others define the instances.
        trials: The most settings to try. Default: 40, or no limit if `time` is given.
        time: Starts no new search run after this long, in seconds or as in "10m" or "2h". The
            held-out runs follow afterwards.
        metric: The score to minimise: "seconds", "primal_integral", "gap", "objective" or "nodes".
            Default: "seconds", or "objective" for a heuristic.
        held_out: How many instances to keep out of the search. Default: a third to a half.
        out: The config folder to write the winner to. Default: tuned/NAME in the store.
        store: The folder where results are kept. It is created if needed.
        name: The name under which to store the experiment. Default: the name that `run` would
            use, followed by _tuning.
        address: The HOST:PORT of a Ray cluster to run on, as for `run`.
        workers: How many runs to compute at the same time. Default: one per core.
        rerun: Computes stored runs again although their code is the same: "failed", "all", or
            "held-out" for those on the held-out instances.
        tracking_uri: The address of an MLflow server, as for `run`.
        plugins: Python files that define your own methods or families, or folders of such files.
        config_dir: A folder of your own Hydra config files, or several. Earlier ones take priority.
        config_name: Your own primary Hydra config, to use instead of coverlab's.
        reuse_solved: Reuses solved runs that differ only in limits.time, as for `run`.
        keep_stale: Reuses stored results of a different version of the code.

    Returns:
        A `TuningResult`, with the winner and the verdict on it.

    Raises:
        InputError: For bad input, or if the same search is already running.
    """
    options = SweepOptions(
        store, name, address, workers, rerun, tracking_uri, reuse_solved, keep_stale
    )
    search = SearchOptions(trials, time, metric, held_out, out)
    with open_tuner(arguments, options, search, plugins, config_dir, config_name) as tuner:
        return tuner.run()


@contextmanager
def open_tuner(
    arguments: Sequence[Argument],
    options: SweepOptions,
    search: SearchOptions,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Iterator[Tuner]:
    """Plans the search. Nothing is written until it is run."""
    with open_request(arguments, plugins, config_dir, config_name) as request:
        yield Tuner(plan_tuning(request, options, search))
