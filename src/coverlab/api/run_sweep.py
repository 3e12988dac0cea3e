# FORWARD
# ruff: noqa
# fmt: off
from coverlab.api.run import run
from coverlab.runner.driver.driver import Summary
