"""The compact model in SCIP and HiGHS, and the greedy method."""
