description: Time to a 5% gap, and cost per sensor, from 10 to 20,000 sensors.
common:
  problem: line
  problem.costs: [low, high]
  problem.n_sites: [10, 100, 1000, 5000, 10000, 20000]
  seed: range(3)
  limits.time: 120
  limits.gap: 0.05
grids:
  - method: [separable_oa, compact, perspective, tuned]
report:
  labels: {problem.n_sites: sensors}
  plots:
    - title: Figure 2, cost per sensor
      x: problem.n_sites
      y: {Cost per sensor: metrics.cost_per_sensor}
      panels: problem.costs
      log: x
    - title: Figure 3, time
      x: problem.n_sites
      y: {Seconds: seconds}
      panels: problem.costs
      log: [x, "y"]
