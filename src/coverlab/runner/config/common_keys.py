# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.config.spec import _SECONDS
from coverlab.runner.config.spec import _BYTES
from coverlab.runner.config.spec import _LEAST_MEMORY
from coverlab.runner.config.spec import Default
from coverlab.runner.config.spec import Limits
from coverlab.runner.config.spec import Solver
from coverlab.runner.config.spec import SolverKeys
from coverlab.runner.config.spec import Seed
from coverlab.runner.config.spec import _quantity
