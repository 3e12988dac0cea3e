# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.problem_tables import open_tables
from coverlab.inputs.problem_tables import check_columns
from coverlab.inputs.problem_tables import check_layer
from coverlab.inputs.problem_tables import describe_table
from coverlab.inputs.problem_tables import unused_columns
