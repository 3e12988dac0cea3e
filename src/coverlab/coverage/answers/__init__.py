"""What is written about one answer with its family's help: the targets, and the map page."""
