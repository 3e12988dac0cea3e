description: The camera halls AC_01 to AC_07 and AC_10 to AC_13, as reconstructed here.
common:
  problem: deployment
  problem.scene: hall
  method: [tuned, compact, highs]
  limits.time: 60
  limits.memory: 8GB
grids:
  - problem.pixel_density: 100
    problem.side: [5, 10, 15, 20, 25, 30, 40]
  - problem.pixel_density: 500
    problem.side: [5, 10, 15, 20]
report:
  labels: {problem.pixel_density: pixels per metre, problem.side: side}
  tables:
    - title: Cameras
      rows: [problem.pixel_density, problem.side]
      columns: [method]
      values:
        Cameras: {value: objective, digits: 0}
        Bound: {value: bound, digits: 0}
        Seconds: {value: seconds, digits: 1}
