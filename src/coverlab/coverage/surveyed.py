# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.survey import CheckedSurvey as Surveyed
from coverlab.coverage.survey import Coverage as Coverage
