# Null keys take defaults that depend on the others: see `coverlab list angular`.
name: angular
n_sites: null
n_targets: null
sectors: null
budget: null
budget_share: null
per_site: 1
sure_range: null
max_range: null
decay: 0.05
sites: null
targets: null
distances: null
columns: null
skip_blank: null
earth_radius: null
