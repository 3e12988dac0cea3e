from tests.coverage.families.surface.conftest import file

__all__ = ["file"]
