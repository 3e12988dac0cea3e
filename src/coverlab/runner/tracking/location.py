# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tracking.destination import DATABASE
from coverlab.runner.tracking.destination import COMPANIONS
from coverlab.runner.tracking.destination import ARTIFACTS
from coverlab.runner.tracking.destination import MLFLOW_ID
from coverlab.runner.tracking.destination import mlflow_environment
from coverlab.runner.tracking.destination import is_server
from coverlab.runner.tracking.destination import is_database
from coverlab.runner.tracking.destination import own_uri
from coverlab.runner.tracking.destination import sqlite_uri
from coverlab.runner.tracking.destination import artifact_root
from coverlab.runner.tracking.destination import artifact_location
