"""The problem families: one package each, found by the registry."""
