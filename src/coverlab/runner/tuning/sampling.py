# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tuning.proposer import _FEWEST_RANDOM
from coverlab.runner.tuning.proposer import _MOST_RANDOM
from coverlab.runner.tuning.proposer import _MODEL_TRIES
from coverlab.runner.tuning.proposer import _RANDOM_TRIES
from coverlab.runner.tuning.proposer import _FEWEST_FOR_IMPORTANCE
from coverlab.runner.tuning.proposer import _FLOOR
from coverlab.runner.tuning.proposer import importance
from coverlab.runner.tuning.proposer import _study
from coverlab.runner.tuning.proposer import _distributions
from coverlab.runner.tuning.proposer import _distribution
from coverlab.runner.tuning.proposer import _quietly
