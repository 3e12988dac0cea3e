"""Help for testing a method or a family, coverlab's own or a plug-in's."""

from coverlab.testing.conformance import conformance_cases
from coverlab.testing.runs import make_instance, run_method

__all__ = ["conformance_cases", "make_instance", "run_method"]
