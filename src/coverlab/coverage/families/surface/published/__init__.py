"""The methods of the family's paper."""
