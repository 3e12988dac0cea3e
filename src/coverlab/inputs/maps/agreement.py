# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.maps.frames import with_clear_heights
from coverlab.inputs.maps.frames import refuse_map_sized
