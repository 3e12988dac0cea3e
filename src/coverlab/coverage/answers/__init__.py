"""The files that show one answer: its sensors, its targets, a plot and the map page."""
