# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.ray.watch import LASTING_SECONDS
