"""The files of other solvers: models as MPS, LP or CIP, and their solutions."""
