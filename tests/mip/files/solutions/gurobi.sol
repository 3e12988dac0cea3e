# Solution for model grid-b265911e3c9fcd1a
# Objective value = 4
place_s0_k0 0
place_s1_k0 1
place_s2_k0 1
place_s3_k0 0
