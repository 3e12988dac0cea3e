"""TSPLIB files."""

from coverlab.inputs.tables.sheet import Sheet


def is_tsplib(text: str) -> bool:
    return False


def parse_tsplib(text: str, name: str) -> Sheet:
    raise NotImplementedError
