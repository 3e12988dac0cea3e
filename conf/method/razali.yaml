name: razali
n_max: 120.0
