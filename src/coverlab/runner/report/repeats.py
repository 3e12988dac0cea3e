# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.repeats import repeated_instances
from coverlab.runner.store.repeats import kind_of
from coverlab.runner.store.repeats import ignores_seed
