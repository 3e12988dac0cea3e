"""Text from bytes, whichever program saved them."""

import contextlib

from coverlab.errors import InputError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# What Windows saves as "ANSI". Each further page costs some short files with Western names their
# accents, and the Greek, Baltic and Big5 ones cost too many.
_CODE_PAGES = tuple(f"cp{n}" for n in (874, 932, 936, 949, 1250, 1251, 1252, 1254, 1255, 1256))


def find_encoding(data: bytes) -> str | None:
    """None for what is not text. Digits read the same in every code page."""
    import chardet

    return chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_UNICODE + _CODE_PAGES, compat_names=False
    )["encoding"]


def decode(data: bytes, name: str) -> str:
    """The text of a file, without byte-order marks and with "\\n" between its lines."""
    return decode_and_tell(data, name)[0]


def decode_and_tell(data: bytes, name: str) -> tuple[str, str | None]:
    """The text, and the code page if it is in one."""
    with contextlib.suppress(UnicodeDecodeError):
        if (encoding := find_encoding(data)) and "\0" not in (text := data.decode(encoding)):
            text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
            return text.replace("\r", "\n").rstrip("\x1a"), code_page(encoding)
    raise InputError(f"{name} is truncated or is not a text file. Save it again as text in UTF-8.")


def code_page(encoding: str | None) -> str | None:
    return None if encoding in _UNICODE else encoding
