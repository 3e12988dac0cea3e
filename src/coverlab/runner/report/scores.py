# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.report.family import add_scores
from coverlab.runner.statistics import best_objective
