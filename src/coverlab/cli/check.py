"""coverlab check"""


def command() -> None:
    raise NotImplementedError
