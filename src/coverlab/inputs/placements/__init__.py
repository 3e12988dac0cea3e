"""A table of sensors that was made elsewhere, and the sites that its rows stand for."""
