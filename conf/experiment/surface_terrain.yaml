description: Feng et al., the terrain table. The smallest radius for k drones, without occlusion.
common:
  problem: surface
  problem.n_sites: 600
  problem.n_targets: 20000
  problem.scene: terrain
  problem.objective: quality
  problem.occlusion: false
  limits.time: 600
grids:
  - method: [tuned, farthest_point]
    problem.budget: range(2,17,2)
report:
  labels: {problem.budget: sensors}
  tables:
    - title: Terrain
      columns: [problem.budget]
      values:
        Time (s): {value: seconds, where: {method: tuned}}
        Radius: {value: objective, where: {method: tuned}, digits: 2}
        Farthest point: {value: objective, where: {method: farthest_point}, digits: 2}
