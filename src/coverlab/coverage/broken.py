# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.rules import BrokenRules
from coverlab.coverage.rules import unless_broken
from coverlab.coverage.rules import crowding
