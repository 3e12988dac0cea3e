description: Table I of Zhang et al., 600 instances. Add method=rlt for the published method.
common:
  problem: angular
  limits.time: 600
grids:
  - method: tuned
    problem.sectors: [6, 8]
    problem.per_site: [1, 3]
    seed: range(5)
    # Each budget has its own ranges, which shrink by 100/n above 50 sites.
    problem.n_sites, problem.n_targets, problem.budget_share, problem.sure_range, problem.max_range:
      - [15, 15, 0.1, 0.2, 0.4]
      - [15, 15, 0.2, 0.1, 0.2]
      - [15, 15, 0.5, 0.04, 0.08]
      - [20, 20, 0.1, 0.2, 0.4]
      - [20, 20, 0.2, 0.1, 0.2]
      - [20, 20, 0.5, 0.04, 0.08]
      - [30, 30, 0.1, 0.2, 0.4]
      - [30, 30, 0.2, 0.1, 0.2]
      - [30, 30, 0.5, 0.04, 0.08]
      - [50, 50, 0.1, 0.2, 0.4]
      - [50, 50, 0.2, 0.1, 0.2]
      - [50, 50, 0.5, 0.04, 0.08]
      - [50, 100, 0.1, 0.2, 0.4]
      - [50, 100, 0.2, 0.1, 0.2]
      - [50, 100, 0.5, 0.04, 0.08]
      - [100, 100, 0.1, 0.2, 0.4]
      - [100, 100, 0.2, 0.1, 0.2]
      - [100, 100, 0.5, 0.04, 0.08]
      - [200, 200, 0.1, 0.1, 0.2]
      - [200, 200, 0.2, 0.05, 0.1]
      - [200, 200, 0.5, 0.02, 0.04]
      - [200, 500, 0.1, 0.1, 0.2]
      - [200, 500, 0.2, 0.05, 0.1]
      - [200, 500, 0.5, 0.02, 0.04]
      - [500, 500, 0.1, 0.04, 0.08]
      - [500, 500, 0.2, 0.02, 0.04]
      - [500, 500, 0.5, 0.008, 0.016]
      - [500, 1000, 0.1, 0.04, 0.08]
      - [500, 1000, 0.2, 0.02, 0.04]
      - [500, 1000, 0.5, 0.008, 0.016]
report:
  labels:
    problem.n_sites: "n"
    problem.n_targets: m
    problem.sectors: p
    problem.budget_share: P/n
    problem.per_site: C
  tables:
    - title: Table I
      rows: [method, problem.n_sites, problem.n_targets, problem.sectors]
      columns: [problem.budget_share, problem.per_site]
      values:
        Time: {value: seconds, digits: 2}
        "% Opt": {value: 100 * (1 - gap), digits: 2}
