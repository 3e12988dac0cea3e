"""Refuses or points out an option given twice, where the parser would silently take the last."""

import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from coverlab.cli import display
from coverlab.core.errors import InputError

# Any other option may be repeated, as when a caller overrides what a wrapper script gives.
_NEVER_REPEATED = "--store"


class StrictCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A copy of the command in which such options collect all of their values.
        probe = copy.copy(self)
        probe.params = [copy.copy(param) for param in self.params]
        single = [
            param
            for param in probe.params
            if isinstance(param, TyperOption) and not (param.multiple or param.is_flag)
        ]
        for option in single:
            option.multiple = True
        given = probe.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            name, values = option.opts[0], given.get(option.name or "", [])
            if len(values) < 2:
                continue
            # The values are not shown, since a URI may hold a password.
            times = "twice" if len(values) == 2 else f"{len(values)} times"
            if name == _NEVER_REPEATED:
                raise InputError(f"{name} is given {times}, but takes one value. Give it once.")
            if len(set(values)) > 1:
                display.note(f"{name} is given {times}. The last value is used.")
        return super().parse_args(ctx, args)
