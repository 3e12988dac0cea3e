"""The covering engine. Nothing here knows a family or a file.

A `cover.Cover` states a problem, and a *choice* is a set of its columns. `max_cover`, `set_cover`
and `min_cost` solve it, and keep an `incumbent.Incumbent` up to date. Work is counted in matrix
entries and never by the clock, so a run repeats exactly.
"""
