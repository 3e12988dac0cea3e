# FORWARD
# ruff: noqa
# fmt: off
from coverlab.mip.scip import _STOPS
from coverlab.mip.scip import _BUILD_STEPS_PER_CLOCK_CHECK
from coverlab.mip.scip import Mip
from coverlab.mip.scip import _TimeLimit
from coverlab.mip.scip import solve_with_scip
from coverlab.mip.scip import _side
from coverlab.mip.scip import _callback_errors
