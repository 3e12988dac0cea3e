# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tracking.database import find_damage
