# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.geometry.field_of_view import Floats
from coverlab.coverage.geometry.field_of_view import _SHORT_ARC
from coverlab.coverage.geometry.field_of_view import sector_views
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.coverage.geometry.field_of_view import around
from coverlab.coverage.geometry.field_of_view import _closed_on_map
