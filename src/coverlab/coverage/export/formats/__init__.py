"""The text of model files, and of the solution files that solvers write for them."""
