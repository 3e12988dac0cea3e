# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.report.setup_text import mixed_conditions
from coverlab.runner.report.setup_text import mixed_family
