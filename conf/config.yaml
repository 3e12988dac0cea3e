# The root of every run. `coverlab list` explains each key.
defaults:
  - problem: ???
  - method: tuned
  - _self_

seed: 0

solver:
  seed: 0
  params: {}

limits:
  time: null
  memory: null
  gap: 0.0
