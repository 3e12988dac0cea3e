# FORWARD
# ruff: noqa
# fmt: off
from coverlab.cli.display import say
