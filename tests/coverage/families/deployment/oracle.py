"""Small random deployments as files, and their answers by plain geometry and enumeration."""

import csv
import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from pyproj import Geod
from shapely import LineString, Point, box

TERMS = ("costs", "limits", "ranges", "requirements", "installed", "per_site")
SIGHTS = ("pans", "tilts", "obstacles", "mesh")
WALL = LineString([(6, 2), (8, 4), (7, 6)])
# With "on_walls", the first sites are on the thin wall, at its joint and just inside the building.
ON_WALLS = (7, 3), (8, 4), (3.2, 5.4)
# A free-standing screen, as its two corners on the ground and its height.
SCREEN = (4.3, 1.1), (5.4, 8.2), 1.9


def subsets(names):
    return [own for size in range(len(names) + 1) for own in itertools.combinations(names, size)]


SETTINGS = [
    *subsets(SIGHTS),
    *(("globe", *own) for own in subsets(["pans", "obstacles"])),
    ("roads",),
]


def write(path, **columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return str(path)


@dataclass
class Case:
    """Choice c costs `costs[c]`, and covers the targets that row c of `covered` marks.

    `reachable` takes no account of the required sites.
    """

    features: tuple
    keys: dict = field(default_factory=dict)

    def goals(self, random):
        """Config keys with their optimum, which is None if no choice is feasible."""
        weights, got = self.weights, self.covered @ self.weights
        budget = random.choice([*self.costs] or [99]) * random.choice([1, 1, Fraction(1, 2)])
        best = max(got[self.costs <= budget], default=None)
        yield {"objective": "most", "budget": float(budget)}, best
        of_reachable = random.random() < 0.7
        whole = weights @ self.reachable if of_reachable else weights.sum()
        for share in (1, Fraction(int(random.integers(3, 10)), 10)):
            keys = {"coverage_share": float(share), "share_of": ["all", "reachable"][of_reachable]}
            enough = got * share.denominator >= whole * share.numerator
            yield keys, float(self.costs[enough].min()) if enough.any() else None


def random_case(random, features, folder):
    case, has = Case(features), features.__contains__
    n_targets, solid = 9, has("tilts") or has("mesh")
    types = [
        {"name": "round", "cost": int(random.integers(1, 40)) / 10, "range": random.uniform(3, 6)},
        {"name": "far", "cost": int(random.integers(10, 60)) / 10, "range": random.uniform(6, 11)},
    ]
    if has("pans"):
        types[1] |= {"field_of_view": random.uniform(70, 220), "pans": [20, 200]}
    if has("tilts"):
        types[1] |= {"vertical_field_of_view": random.uniform(40, 90), "tilts": [5, 50]}
    if has("limits"):
        types[0]["limit"], types[1]["limit"] = (
            int(random.integers(0, 4)),
            int(random.integers(1, 3)),
        )
    poses = [
        (number, pan, tilt)
        for number, kind in enumerate(types)
        for pan in kind.get("pans", [None])
        for tilt in kind.get("tilts", [None])
    ]
    n_sites, per_site = 3 if len(poses) > 3 else 4, 1 + has("per_site")
    sites, targets, old = (random.uniform(0, 10, (n, 3)) for n in (n_sites, n_targets, 2))
    for points, low, high in ((sites, 2, 3), (targets, 0.1, 1.5), (old, 2, 3)):
        points[:, 2] = random.uniform(low, high, len(points)) * solid
        # Just behind a wall, a point would count as standing on it.
        inside = (np.abs(points[:, :2] - [2.75, 6]) < [0.75, 1]).all(axis=1)
        points[inside, :2] = (points[inside, :2] + [8.25, 18]) / 4
        points[[WALL.distance(Point(own[:2])) < 0.02 for own in points], 0] += 0.1
    if has("on_walls"):
        sites[:3, :2] = ON_WALLS
    costs = random.integers(0, 30, n_sites) * has("costs")
    ranges = [
        random.uniform(2, 9) if has("ranges") and random.random() < 0.6 else None for _ in sites
    ]
    needs = (
        random.choice([1, 1, 2, 2, 3, 0], n_targets) if has("requirements") else np.ones(n_targets)
    )
    case.weights = random.integers(0, 6, n_targets)
    shapes = [box(2, 5, 3.5, 7), WALL] * has("obstacles")
    roads = random.uniform(0, 12, (n_sites, n_targets))
    old_sites = random.integers(n_sites, size=2)

    def sees(eye, site, kind, pan, tilt, reach):
        if has("roads"):
            return roads[site] <= (reach or kind["range"])
        return np.array(
            [
                _in_view(target - eye, kind, pan, tilt, reach or kind["range"])
                and not any(_blocks(shape, eye, target) for shape in shapes)
                and not (has("mesh") and _screened(eye, target))
                for target in targets
            ]
        )

    def eyes(site, pan):
        """Where a sensor at the site can stand, a little off the wall."""
        steps = [(0, 0)]
        if has("on_walls") and site < 2:
            steps = [(-1e-7, 0), (1e-7, 0)]
        elif has("on_walls") and site == 2:
            steps = [(0, -0.4000001) if pan == 200 else (0.3000001, 0)]
        return [sites[site] + [*step, 0] for step in steps]

    def positions(points):
        if has("globe"):  # at this size the Earth is flat to a few millionths
            lon, lat = _degrees(points).T
            return {"lat": lat, "lon": lon}
        return dict(zip("xyz"[: 2 + solid], points.T, strict=False))

    names = {"name": [f"s{site}" for site in range(n_sites)]}
    columns = {"cost": costs / 10} if has("costs") else {}
    columns |= {"range": ranges} if has("ranges") else {}
    required = (random.random(n_sites) < 0.4) & has("required")
    columns |= {"required": np.where(required, "yes", "")} if has("required") else {}
    labels = {"name": [f"t{target}" for target in range(n_targets)], "weight": case.weights}
    case.keys = {
        "types": types,
        "per_site": per_site,
        "sites": write(folder / "sites.csv", **names, **positions(sites), **columns),
        "targets": write(folder / "targets.csv", **labels, **positions(targets), requirement=needs),
    }
    if has("roads"):
        site, target = zip(*itertools.product(names["name"], labels["name"]), strict=True)
        table = write(folder / "roads.csv", site=site, target=target, distance=roads.ravel())
        case.keys["distances"] = table
    if shapes:
        from shapely import transform

        stated = transform(shapes, _degrees) if has("globe") else shapes
        case.keys["obstacles"] = write(folder / "walls.csv", geometry=[own.wkt for own in stated])
        case.keys["snap_distance"] = 0.45
    case.keys["crs"] = "EPSG:4326" if has("globe") else "planar"
    if has("mesh"):
        case.keys["mesh"] = _write_mesh(folder / "screen.obj")
    before = np.zeros(n_targets)
    if has("installed"):
        bearing, tilt, reach = random.uniform(0, 360), random.uniform(0, 60), random.uniform(1, 4)
        before += sees(old[0], old_sites[0], types[0], None, None, reach)
        before += sees(old[1], old_sites[1], types[1], bearing, tilt, None)
        where = {"site": [f"s{site}" for site in old_sites]} if has("roads") else positions(old)
        more = {
            "type": [0, "far"],
            "bearing": ["", bearing],
            "tilt": ["", tilt],
            "range": [reach, ""],
        }
        case.keys["existing"] = write(folder / "old.csv", **where, **more)

    # Each site's ways to fill it, as its counts of sightings, whether it is required but empty,
    # its counts of types, and its cost in tenths.
    totals = np.append(before, [0, 0, 0, 0])[None]
    for site in range(n_sites):
        options = [
            [
                *sees(eye, site, types[t], pan, tilt, ranges[site]),
                0,
                t == 0,
                t == 1,
                round(10 * types[t]["cost"]) + costs[site],
            ]
            for t, pan, tilt in poses
            for eye in eyes(site, pan)
        ]
        ways = [
            own for size in range(per_site + 1) for own in itertools.combinations(options, size)
        ]
        sums = np.array([np.sum([np.zeros(n_targets + 4), *own], axis=0) for own in ways])
        sums[0, -4] = required[site]
        totals = (totals[:, None] + sums).reshape(-1, n_targets + 4)
    totals = totals[(totals[:, -3:-1] <= [kind.get("limit", 99) for kind in types]).all(axis=1)]
    case.reachable = (totals[:, :n_targets] >= needs).any(axis=0)
    totals = totals[totals[:, -4] == 0]
    case.covered = totals[:, :n_targets] >= needs
    tenths, which = np.unique(totals[:, -1].astype(int), return_inverse=True)
    case.costs = np.array([Fraction(int(own), 10) for own in tenths])[which]
    return case


def _degrees(points):
    east, north = points[:, :2].T
    centre = np.full((len(points), 2), (10.0, 50.0)).T
    bearings, lengths = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    return np.column_stack(Geod(ellps="WGS84").fwd(*centre, bearings, lengths)[:2])


def _in_view(step, kind, pan, tilt, reach):
    wide, high = kind.get("field_of_view", 360), kind.get("vertical_field_of_view")
    if np.linalg.norm(step) > reach:
        return False
    if high and wide < 180:
        pan, tilt = math.radians(pan), math.radians(tilt)
        axis = np.array(
            [math.sin(pan) * math.cos(tilt), math.cos(pan) * math.cos(tilt), -math.sin(tilt)]
        )
        right = np.array([math.cos(pan), -math.sin(pan), 0])
        across, up = (
            math.degrees(math.atan2(abs(step @ own), step @ axis))
            for own in (right, np.cross(right, axis))
        )
        return across <= wide / 2 and up <= high / 2
    compass = math.degrees(math.atan2(step[0], step[1]))
    dip = math.degrees(math.atan2(-step[2], math.hypot(*step[:2])))
    facing = wide == 360 or abs((compass - pan + 180) % 360 - 180) <= wide / 2
    return facing and (not high or abs(dip - tilt) <= high / 2)


def _blocks(shape, eye, target):
    return shape.intersects(LineString([eye[:2], target[:2]]))


def _screened(eye, target):
    start, end, height = SCREEN
    system = np.column_stack([(target - eye)[:2], np.subtract(start, end)])
    way, along = np.linalg.solve(system, start - eye[:2])
    return 0 < way < 1 and 0 < along < 1 and eye[2] + way * (target - eye)[2] < height


def _write_mesh(path):
    (a, b), (c, d), height = SCREEN
    floor = [(0, 0, 0), (10, 0, 0), (10, 10, 0), (0, 10, 0)]
    corners = [*floor, (a, b, 0), (c, d, 0), (c, d, height), (a, b, height)]
    path.write_text("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f 1 2 3 4\nf 5 6 7 8\n")
    return str(path)
