"""Searches on a coverage matrix. Nothing here knows a family or a file."""
