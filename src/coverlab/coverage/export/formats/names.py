"""Names that every solver's reader takes for names."""

import re
from collections.abc import Iterable

# CBC takes shorter names than the 255 characters of CPLEX and Gurobi, and some get an ending.
_LONGEST = 90
_ILLEGAL = re.compile(r"[^A-Za-z0-9_]")
# What an LP reader takes for a number or a keyword, and an MPS reader for a section or a vector.
_MISREAD = re.compile(
    r"\d|e[\de]|inf|nan|(e?|m(in|ax)(imi[sz]e|imum)?|st|subject|such|to|that|bounds?|free|end"
    r"|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos[12]?|lazy|user|pwlobj|constant"
    r"|name|objsense|rows|columns|rhs|ranges|bnd|marker|quadobj|q(c?matrix|section)|endata)$",
    re.IGNORECASE,
)


def legal_names(names: Iterable[str], taken: set[str]) -> list[str]:
    """Names that differ from each other and from those in `taken`, to which they are added."""
    legal = []
    for position, given in enumerate(names):
        name = _ILLEGAL.sub("_", str(given))[:_LONGEST]
        if _MISREAD.match(name):
            name = f"x_{name}"
        while name in taken:
            name = f"{name}_{position}"
        taken.add(name)
        legal.append(name)
    return legal
