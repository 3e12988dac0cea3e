# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tracking.artifacts import free_artifacts
