# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tuning.comparison import _KEEP
from coverlab.runner.tuning.comparison import verdict_text
from coverlab.runner.tuning.comparison import _judged
