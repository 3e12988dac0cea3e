name: line
sites: null
columns: null
layer: null
n_sites: 10
costs: low
length: 1.0
max_diameter: null
