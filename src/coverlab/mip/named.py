# FORWARD
# ruff: noqa
# fmt: off
from coverlab.mip.program import NamedModel
from coverlab.mip.program import numbered
