# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.maps.extent import DEGREE
from coverlab.inputs.maps.extent import last_decimals
