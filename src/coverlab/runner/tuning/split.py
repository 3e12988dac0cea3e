# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tuning.study import _FEWEST_SEARCHED
from coverlab.runner.tuning.study import _ENOUGH_HELD_OUT
from coverlab.runner.tuning.study import _Instance
from coverlab.runner.tuning.study import Split
from coverlab.runner.tuning.study import split_cases
from coverlab.runner.tuning.study import _held_out_count
from coverlab.runner.tuning.study import _instances
