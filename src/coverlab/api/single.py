# FORWARD
# ruff: noqa
# fmt: off
from coverlab.api.solve import _LOG
from coverlab.api.solve import solve
from coverlab.api.solve import single_spec
from coverlab.api.solve import solve_spec
