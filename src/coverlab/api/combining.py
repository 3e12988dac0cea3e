# FORWARD
# ruff: noqa
# fmt: off
from coverlab.api.stores import _LOG
from coverlab.api.stores import Merged
from coverlab.api.stores import merge
from coverlab.api.stores import remove
from coverlab.api.stores import remove_if
from coverlab.api.stores import _update_mlflow
from coverlab.api.stores import _opened
