"""Sensor coverage: the families, their engine and geometry, and the files of an answer."""
