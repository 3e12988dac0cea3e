"""Point clouds."""

from coverlab.inputs.tables.sheet import Sheet


def is_cloud(data: bytes) -> bool:
    return False


def parse_cloud(data: bytes, name: str) -> Sheet:
    raise NotImplementedError
