"""Compiled kernels, repeatable random numbers, and how finely a sum must be proved."""
