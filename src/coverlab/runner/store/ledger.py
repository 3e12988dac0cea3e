# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.history import PastRuns as Account
from coverlab.runner.store.history import RunHistory as Ledger
from coverlab.runner.store.history import missing_notices
