"""Tables in any format, with columns found by their role."""
