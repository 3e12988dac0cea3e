"""Stored results for analysis."""

import pyarrow as pa

from coverlab.paths import PathLike
from coverlab.store import Store
from coverlab.store.results import results_table


def load_results(store: PathLike = "results", experiment: str | None = None) -> pa.Table:
    """The records of one experiment, or all: one row per run.

    Beside the record's fields there is a column for each parameter and metric, named as in
    `problem.n_sites` and `metrics.covered_share`. A named option is in `label.method`, and so on.
    """
    return results_table(Store.open(store), experiment)
