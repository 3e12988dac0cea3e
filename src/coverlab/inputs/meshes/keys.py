"""The config keys that name a 3D scene and say how to read it."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Protocol

from pydantic import AfterValidator, Field

from coverlab.inputs.files import InputFile
from coverlab.inputs.meshes.grids import is_grid
from coverlab.inputs.meshes.mesh import MESH_FORMATS, is_glb


class SceneKeys(Protocol):
    """The parameters of a family that takes a scene."""

    @property
    def scene(self) -> str | None: ...
    @property
    def mesh(self) -> InputFile | list[InputFile] | None: ...
    @property
    def up(self) -> str | None: ...
    @property
    def height(self) -> float | str | None: ...
    @property
    def sites(self) -> InputFile | None: ...
    @property
    def crs(self) -> str | dict[str, str] | None: ...


def _as_one_scene(mesh: Any) -> Any:
    """The same files are one run in any order, and a list of one is that file."""
    if not isinstance(mesh, list):
        return mesh
    if not mesh:
        raise ValueError("the list is empty; name a file, or drop the key")
    files = sorted(dict.fromkeys(mesh), key=lambda file: file.sha256)
    return files if files[1:] else files[0]


Mesh = Annotated[
    InputFile | list[InputFile] | None,
    AfterValidator(_as_one_scene),
    Field(
        description=f"Your 3D scene, as one file or a list of files: {', '.join(MESH_FORMATS)}, "
        "or an elevation grid as .asc or GeoTIFF."
    ),
]
Up = Annotated[
    Literal["y", "z"] | None,
    Field(description="The axis that points up. Default y for a GLB file, and otherwise z."),
]


def mesh_files(params: SceneKeys) -> tuple[InputFile, ...]:
    return (params.mesh,) if isinstance(params.mesh, InputFile) else tuple(params.mesh or ())


def up_axis(params: SceneKeys) -> int:
    return 1 if params.up == "y" else 2


def check_scene_keys(params: SceneKeys) -> None:
    if params.scene and params.mesh:
        raise ValueError("give problem.scene or problem.mesh, not both")
    if params.scene and params.up == "y":
        raise ValueError("the built-in scenes have z up: drop problem.up")
    if params.sites and params.height is not None:
        raise ValueError("problem.sites fixes the sensors' heights: drop problem.height")


def usual_up(params: SceneKeys) -> str:
    names = {"y" if is_glb(file) else "z": file.name for file in mesh_files(params)}
    if len(names) > 1:
        raise ValueError(
            f"{names['y']} would have y up and {names['z']} z up, and coverlab does not rotate "
            "one file to fit another. Export them with the same axes, and name the axis with "
            "problem.up"
        )
    return next(iter(names), "z")


def assumed_up(params: SceneKeys, given: Collection[str]) -> list[str]:
    files = mesh_files(params)
    if "up" in given or not files or any(map(is_grid, files)):
        return []
    other = "z" if params.up == "y" else "y"
    return [
        f"The mesh was assumed to have {params.up} up. If {other} is up, set problem.up={other}."
    ]
