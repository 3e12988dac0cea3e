"""An experiment runner for sensor-coverage optimisation."""
