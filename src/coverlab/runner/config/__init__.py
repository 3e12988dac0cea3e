"""From configs and overrides to the list of runs."""
