# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.events import Progress
from coverlab.runner.execution.ray.worker import REPORT_SECONDS
