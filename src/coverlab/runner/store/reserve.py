# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.removal import keep_reserve
from coverlab.runner.store.removal import using_reserve
