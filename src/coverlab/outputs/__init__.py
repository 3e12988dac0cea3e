"""Writing files: their formats' endings, CSV, and saving without loss."""

from coverlab.outputs.delimited import to_csv  # noqa: F401 FORWARD
from coverlab.outputs.layer import placement_layer  # noqa: F401 FORWARD
