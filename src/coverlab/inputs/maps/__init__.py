"""Positions in the plane or on the globe."""
