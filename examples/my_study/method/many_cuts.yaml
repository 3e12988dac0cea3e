# The plug-in's method, with more cuts in each round and more to choose from.
defaults:
  - rounding

max_cuts: 100
multipliers: 8
