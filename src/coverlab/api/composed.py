# FORWARD
# ruff: noqa
# fmt: off
from coverlab.api.configs import compose
