"""Text from bytes, whichever program saved them."""

import codecs
import itertools
import re

from coverlab.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows saves as "ANSI", by the region it is set to. Earlier ones win ties.
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 932, 936, 949, 950, 874)
_FIELD = re.compile(rb"[^\r\n\t,;]+")


def decode(data: bytes, name: str) -> str:
    """The text of a file, without a byte-order mark and with "\\n" between its lines."""
    return decode_and_tell(data, name)[0]


def decode_and_tell(data: bytes, name: str) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    encoding, guess = _unicode_encoding(data), None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is cut short or not text. Save it again in UTF-8.") from None
        data = data.removeprefix(codecs.BOM_UTF8)
        guess = _guess_code_page(data)
        text = data.decode(guess, errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as text in UTF-8.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip("\x1a"), guess


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:200]:  # UTF-16 without a mark
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    """Numbers read the same in every code page. Only names can suffer from a wrong guess."""
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, (first.start() if first else 0) - 200)
    fields = (field for field in _FIELD.findall(data[start : start + 2**20]) if not field.isascii())
    sample = b" ".join(itertools.islice(fields, 200))
    pages = [codecs.lookup(f"cp{page}").name for page in _CODE_PAGES]
    if _reads_as_western(sample):
        return pages[0]
    best = from_bytes(sample, cp_isolation=pages, preemptive_behaviour=False).best()
    fitting = {codecs.lookup(name).name for name in best.could_be_from_charset} if best else ()
    return next((page for page in pages if page in fitting), pages[0])


def _reads_as_western(sample: bytes) -> bool:
    """A few accents are too little for statistics, which would often pick a stranger page.

    Other pages show in this one as runs of accented letters, or as signs within words.
    """
    text = sample.decode("cp1252", errors="replace")
    return not re.search(r"[À-ÿ]{3}|[£¥³¹¼¾¿¯±][^\W\d]|[^\W\d][£¥¹¼¾¿¯]|[\ufffdŸ]", text)
