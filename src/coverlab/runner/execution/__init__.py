"""Runs under their limits: in a supervised process, as Ray tasks, on a cluster."""
