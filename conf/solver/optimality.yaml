# SCIP's emphasis on proving optimality.
emphasis: optimality
