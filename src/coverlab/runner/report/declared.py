# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.report.layout import admits
from coverlab.runner.report.layout import Value
from coverlab.runner.report.layout import Display
from coverlab.runner.report.layout import TableLayout
from coverlab.runner.report.layout import PlotLayout
from coverlab.runner.report.layout import Layout
from coverlab.runner.report.layout import check_layout
