"""The formats that coverlab writes, by the endings of their files. Help texts read them too."""

from collections.abc import Sequence

LAYERS = (".csv", ".xlsx", ".geojson", ".gpkg", ".kml")
PICTURES = (".png", ".svg", ".pdf")
MAP_PAGE = ".html"
MODELS = (".mps", ".lp", ".cip")
COMPRESSED = ".gz"  # may follow a model's ending


def either(endings: Sequence[str]) -> str:
    """For a sentence: ".mps, .lp or .cip"."""
    return f"{', '.join(endings[:-1])} or {endings[-1]}"
