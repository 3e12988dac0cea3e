# Null keys take defaults that depend on the others: see `coverlab list heterogeneous`.
name: heterogeneous
objective: quadratic
n_sites: null
n_targets: null
area: null
layout: null
sectors: 8
max_range: null
penalty: null
requirement: null
sites: null
targets: null
columns: null
skip_blank: null
earth_radius: null
