# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.geometry.tolerances import Floats
from coverlab.coverage.geometry.tolerances import EDGE
from coverlab.coverage.geometry.tolerances import _ROUNDING
from coverlab.coverage.geometry.tolerances import _ROUNDING_ON_GLOBE
from coverlab.coverage.geometry.tolerances import _MOST_BLUR
from coverlab.coverage.geometry.tolerances import _HARMLESS
from coverlab.coverage.geometry.tolerances import blur
from coverlab.coverage.geometry.tolerances import scene_blur
from coverlab.coverage.geometry.tolerances import site_blur
from coverlab.coverage.geometry.tolerances import widened
