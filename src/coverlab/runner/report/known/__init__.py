"""Compares the runs with a table of best known values, which only the report ever reads."""
