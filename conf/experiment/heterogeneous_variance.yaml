description: Figure 14 of Zishan et al., the variance within requirement groups.
common:
  problem: heterogeneous
  problem.n_sites: 30
  problem.n_targets: [3, 15, 30, 45, 60, 75, 90, 105, 120]
  seed: range(5)
grids:
  - method: [tuned, greedy]
    problem.objective: [quadratic, balanced]
  - method: greedy
    problem.objective: linear
  - method: razali
report:
  labels:
    "tuned, quadratic": IQP
    "greedy, linear": GFG
    "greedy, quadratic": GQ
    "razali, quadratic": GR
    "tuned, balanced": RVIQP
    "greedy, balanced": RVGQ
  plots:
    - title: Figure 14
      x: problem.n_targets
      y: [metrics.variance, metrics.distance_index]
      lines: [method, problem.objective]
