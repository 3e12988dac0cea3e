"""Finds the families and methods, built in or a user's own, and the version of their code."""
