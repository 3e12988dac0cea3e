"""One page with the answer and its map, which needs no other file and no network."""

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib import resources

import jinja2
import numpy as np

from coverlab.core.record import READ_AS, Record
from coverlab.coverage.answers.drawing import Drawing
from coverlab.coverage.answers.targets import file_positions
from coverlab.coverage.surveyed import Surveyed
from coverlab.outputs.layer import legal_text

_MOST_LISTED = 200
_SCRIPTS = ("layers.js", "canvas.js", "hover.js", "controls.js")


def map_page(
    record: Record, surveyed: Surveyed | None, headline: str, facts: Sequence[Sequence[str]]
) -> bytes:
    """`facts` are pairs of a name and a value."""
    drawing = Drawing(record, surveyed)
    style, script = _asset("page.css"), "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    content = json.dumps(drawing.content, separators=(",", ":"), allow_nan=False)
    sensors = [
        sensor.id or (f"sensor {index}" if sensor.site is None else f"site {sensor.site}")
        for index, sensor in enumerate(record.placement or ())
    ]
    template = jinja2.Template(_asset("page.html"), autoescape=True, trim_blocks=True)
    page = template.render(
        policy=f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        style=style,
        script=script,
        # Without a "<", no id can end the element that holds the data.
        content=drawing.content and content.replace("<", "\\u003c"),
        headline=headline,
        facts=facts,
        notes=[*filter(None, [record.error]), *record.notes, *drawing.left_out],
        read_as=record.environment.get(READ_AS) or (),
        lists=[
            ("Sensors", "sensor", list(enumerate(sensors))),
            ("Targets not covered", "target", _missed(surveyed)),
        ],
        most=_MOST_LISTED,
        run_id=record.run_id,
    )
    return legal_text(page).encode()


def _missed(surveyed: Surveyed | None) -> list[tuple[int, str]]:
    if not (surveyed and surveyed.targets):
        return []
    points = surveyed.targets.points
    numbers = file_positions(points)
    return [
        (index, (points.ids[index] if points.ids else "") or f"target {numbers[index]}")
        for index in np.flatnonzero(~surveyed.targets.covered).tolist()
    ]


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """Lets the browser run this script or style, and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
