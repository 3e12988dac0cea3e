"""Neighbours within range, sectors, lines of sight and samples of surfaces."""
