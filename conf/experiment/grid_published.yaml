description: The 54 cases of Kim and Park's Table 5-3, by their method, their heuristic and tuned.
common:
  problem: grid
  method: [branch_cut, pattern, tuned]
  limits.time: 600
grids:
  - {problem.types: A, problem.demand: [1, 2], problem.size: "range(2,12)"}
  - {problem.types: B, problem.demand: 1, problem.size: "range(2,11)"}
  - {problem.types: C, problem.demand: 1, problem.size: "range(2,13)"}
  - {problem.types: [B, C], problem.demand: 2, problem.size: "range(2,9)"}
