# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.files import LEASE_SECONDS
from coverlab.runner.store.files import POLL_SECONDS
from coverlab.runner.store.files import Lease
