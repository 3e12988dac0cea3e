# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.export_tables import Columns
from coverlab.coverage.export_tables import ExportTables as Written
from coverlab.coverage.export_tables import point_columns
from coverlab.coverage.export_tables import place_tables
from coverlab.coverage.export_tables import map_keys
from coverlab.coverage.export_tables import scene_keys
from coverlab.coverage.export_tables import renumbering
