description: The exact methods on 1,000 cameras and 2,000 targets, spread evenly or crowded.
common:
  problem: heterogeneous
  problem.n_sites: 1000
  problem.n_targets: 2000
  limits.time: 25
grids:
  - method: [tuned, compact]
    problem.objective: [quadratic, prioritized, balanced]
    problem.layout: [uniform, zipf]
    problem.area: 600
    seed: range(3)
  - method: [tuned, compact, highs]
    problem.objective: linear
    problem.layout: [uniform, zipf]
    problem.area: 600
    seed: range(3)
  - method: [tuned, compact]
    problem.objective: [quadratic, prioritized, balanced]
    problem.layout: zipf
    problem.area: 400
