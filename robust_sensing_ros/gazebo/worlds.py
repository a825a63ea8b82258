"""A mission as an SDF world. Gazebo's origin is the mission's, so that UTM coordinates do not reach the physics."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from ..arrays import Floats, lengths
from ..files.atomic import replacing
from ..files.errors import InputError
from ..model.mission import Mission, Ring
from ..sim.scanner import beam_angles
from ..sim.scenario import Scenario
from ..sim.world import place_landmarks
from . import bridge, chassis

CLASSIC = "classic.sdf"
HARMONIC = "harmonic.sdf"
BRIDGE = "bridge.yaml"


@dataclass(frozen=True)
class WorldTuning:
    longest_step: float = 0.004
    """s of one step of the physics, at most."""
    ground_margin: float = 50.0
    """m of ground around the area and the landmarks."""
    post_height: float = 0.8
    """m: the height of a landmark that has only two coordinates."""
    wall_thickness: float = 0.04
    """m of the slab that stands behind each face of a wall or an obstacle."""
    wall_height: float = 1.2
    """m. Sight is blocked at every height; low walls let a window show the robots."""


_TUNING = WorldTuning()

_COLOURS = ("0.0 0.45 0.7", "0.0 0.6 0.45", "0.8 0.47 0.65", "0.34 0.7 0.9", "0.94 0.9 0.26", "0.2 0.2 0.2")


def stride(mission: Mission) -> tuple[int, float]:
    """The number and the length (s) of the physics steps between two readings of the sensors."""
    fastest = max(robot.sensor.rate for robot in mission.robots.values())
    seconds = 1 / mission.rate / math.ceil(fastest / mission.rate - 1e-6)
    steps = math.ceil(seconds / _TUNING.longest_step - 1e-6)
    return steps, seconds / steps


def write_worlds(mission: Mission, scenario: Scenario, folder: Path) -> None:
    """Writes the worlds for Classic and for Harmonic, and the latter's bridge settings."""
    for index, each in enumerate(scenario.obstacles):
        if any(each.walk) or each.at > 0 or each.until < math.inf:
            cause = "in Gazebo an obstacle stands still from start to end"
            raise InputError(f"simulation.obstacles[{index}]: {cause}. Remove its `walk`, `at` and `until`.")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("world.sdf.j2").read_text(encoding="utf-8"))
    description = _describe(mission, scenario)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (
        (CLASSIC, template.render(description, classic=True)),
        (HARMONIC, template.render(description, classic=False)),
        (BRIDGE, bridge.settings(mission)),
    ):
        with replacing(folder / name) as stream:
            stream.write(text)


def _describe(mission: Mission, scenario: Scenario) -> dict[str, Any]:
    origin = mission.origin[:2]
    places = place_landmarks(mission, scenario).values()
    points = [[*(place[:2] - origin), *place[2:], _TUNING.post_height][:3] for place in places]
    landmarks = np.array(points).reshape(-1, 3)
    corners = np.array(mission.area) - origin
    extent = float(np.abs(np.concatenate([corners, landmarks[:, :2]])).max()) + _TUNING.ground_margin
    # Robots that the mission does not keep apart must not jam each other: each then has a collision bit of its own.
    solid = mission.min_separation >= chassis.WIDTH or all(each.radius for each in mission.robots.values())
    scan_height = 0.35 * max(map(chassis.scale, mission.robots.values()))
    robots = [
        {
            "spec": robot,
            "start": np.subtract(robot.start or origin, origin).tolist(),
            "wheels": chassis.WHEELS[robot.drive],
            "cameras": chassis.cameras(robot.sensor),
            "beams": beam_angles(robot.scanner).tolist() if robot.scanner else [],
            "sight": min(robot.sensor.max_range, 3 * extent),
            "bitmask": 0xFFFF if solid else 1 << index % 16,
            "colour": _COLOURS[index % len(_COLOURS)],
        }
        for index, robot in enumerate(mission.robots.values())
    ]
    steps, step = stride(mission)
    return {
        "robots": robots,
        "landmarks": landmarks.tolist(),
        "area": _edges(mission.area or (), origin),
        "keep_out": [edge for ring in mission.keep_out for edge in _edges(ring, origin)],
        "walls": _slabs(mission.walls, origin),
        "obstacles": [slab for each in scenario.obstacles for slab in _slabs(shapely.Polygon(each.outline), origin)],
        "thickness": _TUNING.wall_thickness,
        "wall_height": max(_TUNING.wall_height, 2 * scan_height),
        "obstacle_height": 2 * scan_height,
        "scan_height": scan_height,
        "scanned": any(robot.scanner for robot in mission.robots.values()),
        "on_surfaces": mission.on_surfaces,
        "origin": origin.tolist(),
        "extent": extent,
        "steps": steps,
        "step": step,
        "view": _view(np.mean([robot["start"] for robot in robots], axis=0)),
        "chassis": chassis,
        "bridge": bridge,
    }


def _edges(ring: Ring, origin: Floats) -> list[list[float]]:
    """The middle (x, y), direction and length of each side."""
    starts = np.reshape(ring, (-1, 2)) - origin
    sides = np.roll(starts, -1, axis=0) - starts
    edges = np.column_stack([starts + sides / 2, np.arctan2(sides[:, 1], sides[:, 0]), lengths(sides)])
    return edges[edges[:, 3] > 0].tolist()


def _slabs(solid: BaseGeometry, origin: Floats) -> list[list[float]]:
    """As `_edges`, each moved into the solid, so that a slab's face lies on it."""
    polygons = [orient(part) for part in shapely.get_parts(solid) if isinstance(part, shapely.Polygon) and part.area]
    rings = [tuple(ring.coords) for ring in shapely.get_rings(np.array(polygons, dtype=object))]
    depth = _TUNING.wall_thickness / 2
    sides = [side for ring in rings for side in _edges(ring, origin)]
    return [[x - depth * math.sin(yaw), y + depth * math.cos(yaw), yaw, length] for x, y, yaw, length in sides]


def _view(team: Floats) -> list[float]:
    """The pose of a window's camera: above and behind the team, looking at the middle of the area."""
    yaw = math.atan2(-team[1], -team[0])
    return [float(team[0]) - 10 * math.cos(yaw), float(team[1]) - 10 * math.sin(yaw), 6.0, 0.0, 0.36, yaw]
