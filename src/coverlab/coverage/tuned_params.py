# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.params import SearchParams
from coverlab.coverage.engine.params import TunedParams
from coverlab.coverage.engine.params import tuning_of
