"""The MLflow mirror of a store, and its UI. The mirror can always be rebuilt from Parquet."""
