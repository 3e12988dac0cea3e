"""What all mixed-integer models share: set-up, limits, the bound trace and lazy cuts."""

from coverlab.mip.model import Mip
from coverlab.mip.named import NamedModel
from coverlab.mip.program import MipResult, Program, Rows

__all__ = ["Mip", "MipResult", "NamedModel", "Program", "Rows"]
