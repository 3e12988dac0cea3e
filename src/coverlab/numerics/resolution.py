# FORWARD
# ruff: noqa
# fmt: off
from coverlab.numerics.units import _EXACT_UP_TO
from coverlab.numerics.units import _ROUNDING
from coverlab.numerics.units import Resolution
