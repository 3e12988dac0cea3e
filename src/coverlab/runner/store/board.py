# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.sweep_status import DriverState
from coverlab.runner.store.sweep_status import RunningTry as Entry
from coverlab.runner.store.sweep_status import SweepStatus as Board
from coverlab.runner.store.sweep_status import StatusWriter as OwnBoard
from coverlab.runner.store.sweep_status import read_statuses as read_boards
from coverlab.runner.store.sweep_status import read_status as read_board
from coverlab.runner.store.sweep_status import clear_dead_statuses as clear_dead
