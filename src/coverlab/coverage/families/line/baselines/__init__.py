"""The compact models in SCIP, and the greedy method."""
