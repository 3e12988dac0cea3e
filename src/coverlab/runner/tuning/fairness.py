# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tuning.comparison import _TOGETHER_SECONDS
from coverlab.runner.tuning.comparison import _MOST_APART
from coverlab.runner.tuning.comparison import _BEYOND_DRIFT
from coverlab.runner.tuning.comparison import doubt_about
from coverlab.runner.tuning.comparison import _timed_apart
