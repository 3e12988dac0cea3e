# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.store.logged_config import logged_spec
from coverlab.runner.store.logged_config import chosen_code
from coverlab.runner.store.logged_config import named_files
