name: coarse_refine
coarse_sites: 60
coarse_targets: 1000
coarse_nodes: 100
moves: true
balls: true
