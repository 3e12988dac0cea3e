description: The first master's bound (metric first_bound), summed against separable tangents.
common:
  problem: line
  problem.costs: [low, high]
  problem.n_sites: [10, 20, 50, 100]
  seed: range(3)
grids:
  - method: [oa, separable_oa]
    method.extra_tangents: [false, true]
    limits.gap: 0.99  # ends the loop early; the first master is solved exactly whatever the gap
    limits.time: 60
  - method: tuned
