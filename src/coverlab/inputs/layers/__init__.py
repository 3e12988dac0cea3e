"""GIS formats, each read into a table with a position or shape for every row."""
