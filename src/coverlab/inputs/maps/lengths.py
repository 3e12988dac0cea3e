# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.maps.coordinates import unit_of
from coverlab.inputs.maps.coordinates import read_plane
from coverlab.inputs.maps.coordinates import read_heights
from coverlab.inputs.maps.coordinates import read_lengths
