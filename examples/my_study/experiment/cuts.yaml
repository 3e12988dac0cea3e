# @package _global_
defaults:
  - override /problem: grid
  - override /method: rounding
  - override /solver: own_cuts_only
  - override /limits: quick

description: How many rounding cuts should a round add?

problem:
  types: B

hydra:
  sweeper:
    params:
      problem.size: 6,7
      method.max_cuts: 0,5,50

report:
  tables:
    - title: Work by the number of cuts in a round
      rows: [problem.size, method.max_cuts]
      values: [objective, cuts, nodes, seconds]
