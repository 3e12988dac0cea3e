"""Stored results for analysis."""

import pyarrow as pa

from coverlab.core.paths import PathLike
from coverlab.runner.store import Store
from coverlab.runner.store.results import results_table


def load_results(store: PathLike = "results", experiment: str | None = None) -> pa.Table:
    """Returns the stored runs of one experiment, or of all, as a table with one row per run.

    Besides the record's fields there is a column for each parameter and metric, named as in
    `problem.n_sites` and `metrics.covered_share`. If a run used a named config option, that name is
    in `label.method`, `label.problem` and so on.
    """
    return results_table(Store.open(store), experiment)
