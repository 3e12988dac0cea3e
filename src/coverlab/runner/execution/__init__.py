"""Runs under their limits. `solver` does one run on this machine, and `ray` spreads many."""
