"""Config folders, composed by Hydra, and the interpolations in their values."""
