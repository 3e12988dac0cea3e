# SCIP as each method sets it up.
