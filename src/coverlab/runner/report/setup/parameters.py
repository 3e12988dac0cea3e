# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.report.setup_text import limits_text
