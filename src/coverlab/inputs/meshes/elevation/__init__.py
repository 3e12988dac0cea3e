"""Elevation grids, which become the triangles of a terrain."""
