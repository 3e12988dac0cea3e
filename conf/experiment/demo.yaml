description: Small instances of all six families with several methods each.
common:
  limits.time: 10
grids:
  - problem: angular
    method: [tuned, rlt, greedy]
    problem.n_sites, problem.n_targets: [[20, 30], [30, 50]]
    problem.budget_share: 0.2
  - problem: surface
    method: [tuned, compact, greedy]
    problem.n_sites: 60
    problem.n_targets: 600
    problem.budget: [2, 3]
  - problem: deployment
    method: [tuned, compact, greedy]
    problem.n_sites: 30
    problem.n_obstacles: 4
    problem.objective: most
    problem.budget: [10, 20]
  - problem: grid
    method: [tuned, compact, greedy]
    problem.size: [4, 5]
  - problem: heterogeneous
    method: [tuned, compact, greedy]
    problem.n_sites: 60
    problem.objective: [quadratic, balanced]
  - problem: line
    method: [tuned, separable_oa, greedy]
    problem.n_sites: [20, 50]
