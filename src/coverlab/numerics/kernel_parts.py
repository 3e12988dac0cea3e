# FORWARD
# ruff: noqa
# fmt: off
from coverlab.numerics.jit import part
from coverlab.numerics.jit import F1
from coverlab.numerics.jit import F2
from coverlab.numerics.jit import F3
from coverlab.numerics.jit import I1
from coverlab.numerics.jit import I2
