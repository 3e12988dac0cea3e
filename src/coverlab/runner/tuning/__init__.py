"""The search for good settings of a method, on a set of instances."""
