Optimal - objective value 4.00000000
      0 place_s0_k0               1                       2
      1 place_s1_k0               0                       2
      2 place_s2_k0               0                       2
      3 place_s3_k0               1                       2
