"""coverlab export"""


def command() -> None:
    raise NotImplementedError
