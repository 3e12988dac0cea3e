name: pairwise
