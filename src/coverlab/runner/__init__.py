"""Plans, runs, stores and reports sweeps on any optimisation problem. It knows no sensors."""
