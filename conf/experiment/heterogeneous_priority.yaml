description: Figure 13 of Zishan et al., the distance index of each requirement group.
common:
  problem: heterogeneous
  problem.n_sites: 30
  problem.n_targets: 75
  seed: range(30)
grids:
  - method: [tuned, greedy]
    problem.objective: [quadratic, prioritized]
  - method: greedy
    problem.objective: linear
  - method: razali
report:
  labels:
    "tuned, quadratic": IQP
    "greedy, linear": GFG
    "greedy, quadratic": GQ
    "razali, quadratic": GR
    "tuned, prioritized": PIQP
    "greedy, prioritized": PGQ
  plots:
    - title: Figure 13
      y: [metrics.distance_index_k1, metrics.distance_index_k2, metrics.distance_index_k3]
      lines: [method, problem.objective]
