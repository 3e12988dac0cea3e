# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.statistics import Floats
from coverlab.runner.statistics import TIME_SHIFT
from coverlab.runner.statistics import NODE_SHIFT
from coverlab.runner.statistics import RESAMPLES
from coverlab.runner.statistics import CONFIDENCE
from coverlab.runner.statistics import SHORTEST_TIME
from coverlab.runner.statistics import gaps
from coverlab.runner.statistics import gap_integral
from coverlab.runner.statistics import SpeedUp
from coverlab.runner.statistics import speed_up
from coverlab.runner.statistics import performance_ratios
from coverlab.runner.statistics import distribution
