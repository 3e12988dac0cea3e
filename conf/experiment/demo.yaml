description: A few small instances with several methods each, in under a minute.
common:
  limits.time: 10
grids:
  - problem: angular
    method: [tuned, rlt, greedy]
    problem.n_sites, problem.n_targets: [[20, 30], [30, 50]]
    problem.budget_share: 0.2
    seed: range(2)
