"""The textbook model in SCIP and HiGHS, and greedy."""
