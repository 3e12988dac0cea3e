"""Models, instances and placements, as other programs write and read them."""
