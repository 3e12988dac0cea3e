"""Placements that were made elsewhere, as `check` reads them from a table."""
