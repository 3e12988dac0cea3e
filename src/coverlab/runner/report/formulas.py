# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.report.runs import is_number
from coverlab.runner.report.layout import ARITHMETIC_MEAN
from coverlab.runner.report.layout import SHIFTED_MEAN
from coverlab.runner.report.layout import check_name
from coverlab.runner.report.layout import Formula
from coverlab.runner.statistics import shifted_geometric_mean
