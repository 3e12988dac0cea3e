"""The covering engine. Nothing here knows a family or a file.

`most.cover_most` and `cheapest.cover_cheapest` take a `cover.Cover`, and keep a `standing.Standing`
up to date. Work is counted in matrix entries and never by the clock, so a run repeats exactly.
"""
