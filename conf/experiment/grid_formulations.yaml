description: Formulation 1 against Formulation 2, both handed to SCIP.
common:
  problem: grid
  limits.time: 600
grids:
  - method: [pairwise, compact]
    problem.types: [A, B, C]
    problem.demand: [1, 2]
    problem.size: range(2,9)
