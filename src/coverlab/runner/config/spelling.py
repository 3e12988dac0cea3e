"""The right spelling for values that people write as they would in another tool."""

import re
from decimal import Decimal
from typing import Any

_SPAN = re.compile(r"(\d+)\s*(?:\.{2,3}|-|:)\s*(\d+)")
_PERCENT = re.compile(r"(\d*\.?\d+)\s*%")
# No list of values would have 000 or 050 in it.
_THOUSANDS = re.compile(r"(?=.*,0)\d{1,3}(,\d{3})+(\.\d+)?")
_SWEEP = re.compile(r"(range|choice|glob)\(.*\)|[^,]+(,[^,]+)+")


def respelling(key: str, value: Any, *, in_config: bool) -> str | None:
    """For a value that a key refused. In a Hydra config, only the sweeper's params can sweep."""
    text, axis = value.strip() if isinstance(value, str) else "", None
    if percent := _PERCENT.fullmatch(text):
        return f"Give a fraction: {key}={(Decimal(percent[1]) / 100).normalize():f}."
    if _THOUSANDS.fullmatch(text):
        return f"Write the number without commas, as {text.replace(',', '')}."
    if (span := _SPAN.fullmatch(text)) and int(span[1]) < int(span[2]) and key != "limits.time":
        axis = f"range({int(span[1])},{int(span[2]) + 1})"
    elif isinstance(value, list) and value and not any(isinstance(v, list | dict) for v in value):
        axis = ",".join(map(str, value))
    elif _SWEEP.fullmatch(text):
        axis = text
    if axis is None:
        return None
    if in_config:
        return f"For a sweep, put `{key}: {axis}` under hydra.sweeper.params."
    written = f"'{key}={axis}'" if "(" in axis else f"{key}={axis}"
    return f"For a sweep{f' from {span[1]} to {span[2]}' if span else ''}, write {written}."
