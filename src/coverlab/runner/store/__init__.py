"""The store: Parquet records and traces, logs, input files and experiments, in one folder."""

from coverlab.runner.store.store import Store

__all__ = ["Store"]
