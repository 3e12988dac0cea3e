description: Feng et al., Figure 5. The share of each room that k cameras see.
common:
  problem: surface
  problem.n_sites: 600
  problem.n_targets: 20000
  limits.time: 600
grids:
  - method: [tuned, greedy]
    problem.scene: [icu, bus, subway]
    problem.budget: range(1,11)
report:
  labels: {problem.budget: sensors}
  plots:
    - title: Figure 5
      where: {method: tuned}
      x: problem.budget
      y: {Share seen: metrics.covered_share, Seconds: seconds}
      lines: [problem.scene]
