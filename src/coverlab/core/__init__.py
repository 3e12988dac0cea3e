"""What the runner and the families share: problems, methods, records, notes and errors."""
