"""Compares stored runs: statistics, tables, figures and one page. It knows no family."""
