"""Text from bytes, whichever program saved them."""

import contextlib

from coverlab.core.errors import InputError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# What Windows saves as "ANSI" in the West. With any other page on offer, chardet misreads many
# Western tables, which have too few accents for its statistics. Latin-1 takes whatever is left.
_CODE_PAGES = ("cp1252", "latin-1")


def find_encoding(data: bytes) -> str | None:
    """None for what is not text. Digits read the same in every code page."""
    import chardet

    return chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_UNICODE + _CODE_PAGES,
        prefer_superset=True,
        compat_names=False,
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
