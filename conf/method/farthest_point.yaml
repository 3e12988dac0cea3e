name: farthest_point
