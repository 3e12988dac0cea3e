"""Compares the built-in ray caster with Embree, on 600 sites × 20,000 targets in each scene.

    python benchmarks/ray_casters.py [MESH ...]

With no mesh files it takes the built scenes. A time covers building the tree and casting every
ray, but not compiling. It needs embreex.
"""

import sys
import time
from pathlib import Path

from coverlab.coverage.geometry.bvh import Bvh
from coverlab.coverage.geometry.casters import Embree, Rays
from coverlab.testing import make_instance

SCENES = ("icu", "bus", "subway", "terrain")
SIZES = {"n_sites": 600, "n_targets": 20_000, "occlusion": False}  # the rays are cast below


def main() -> None:
    cases = {Path(mesh).name: {"mesh": mesh} for mesh in sys.argv[1:]}
    print("| scene | faces | Embree, s | built-in, s | pairs that differ | per million |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, params in (cases or {scene: {"scene": scene} for scene in SCENES}).items():
        layout = make_instance("surface", params | SIZES).layout
        seconds, seen = [], []
        for caster in (Embree, Bvh):
            corners = layout.scene.triangles[0]
            Rays(corners[None], caster).visible(corners, corners)  # compiles the kernels
            start = time.perf_counter()
            rays = Rays(layout.scene.triangles, caster)
            seen.append(rays.visible(layout.sites.coordinates, layout.targets.coordinates))
            seconds.append(time.perf_counter() - start)
        differ = seen[0] != seen[1]
        print(
            f"| {name} | {len(layout.scene.triangles):,} | {seconds[0]:.1f} | {seconds[1]:.1f} "
            f"| {differ.sum():,} | {1e6 * differ.mean():.0f} |"
        )


if __name__ == "__main__":
    main()
