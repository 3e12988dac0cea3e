# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.maps.systems import TOLERATED
from coverlab.inputs.maps.systems import TRUE
from coverlab.inputs.maps.systems import is_distorted
from coverlab.inputs.maps.systems import stretch
