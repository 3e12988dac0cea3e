"""What all mixed-integer models share: set-up, limits, the bound trace and lazy cuts."""

from coverlab.mip.program import MipResult, NamedModel, Program, Rows
from coverlab.mip.scip import Mip

__all__ = ["Mip", "MipResult", "NamedModel", "Program", "Rows"]
