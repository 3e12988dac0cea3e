description: How much of the depot does each budget cover?
problem: depot
method: [tuned, greedy]
problem.objective: most
problem.budget: range(0,20001,2000)
limits.time: 20
report:
  labels: {problem.budget: budget}
  tables:
    - title: What each budget buys
      rows: [problem.budget]
      where: {method: tuned}
      values:
        Spent: {value: metrics.total_cost, digits: 0}
        Covered (%): {value: 100 * metrics.covered_share, digits: 1}
        Domes: {value: metrics.sensors_of_type_dome, digits: 0}
        Bullets: {value: metrics.sensors_of_type_bullet, digits: 0}
        Panoramic: {value: metrics.sensors_of_type_panoramic, digits: 0}
  plots:
    - title: Coverage against cost
      x: problem.budget
      y:
        Covered (%): 100 * metrics.covered_share
