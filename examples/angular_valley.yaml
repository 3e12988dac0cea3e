description: How many cameras does the valley need?
problem: angular
problem.sites: angular_masts.csv
problem.targets: angular_huts.csv
problem.max_range: 600
problem.sectors: 4
problem.budget: [1, 2, 3, 4]
