# SCIP's emphasis on numerical safety.
emphasis: numerics
