# FORWARD
# ruff: noqa
# fmt: off
from coverlab.api.results import status
