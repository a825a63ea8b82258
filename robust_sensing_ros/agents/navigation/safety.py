"""The limits on one robot's next move, and who gives way when two robots hold each other up."""

from __future__ import annotations

import cmath
import math

import numpy as np
import shapely

from ...model.mission import Mission, Robot
from ...planning.limits import Limits, Plane, Walls
from ...planning.plane import dot, unit
from ...planning.roadmap import Roadmap, fitting_clearance
from ..agent import PERIOD
from .teammates import Teammate, Teammates

_CLEARANCE = 0.5  # m between a route and the area's edges. The limit itself lies at half of that.
_LAG = 0.3  # s of travel, at the two robots' speeds, kept in hand against delay and inertia
_COASTING = 2.0  # s for which a silent robot is taken to have driven on
_LOOKAHEAD = 3.0  # moves
_PATIENCE = 1.0  # s of being held up before a robot asks others to give way
_CLAIM_LIFE = 2.0  # s
_SPARE_LINK = 0.02  # of the range: a link is let go only if others that are this much shorter go round it


class Safety:
    """A move is what the robot would cover in `horizon` seconds, so it slows as it nears a limit."""

    def __init__(self, mission: Mission, robot: Robot, mates: Teammates) -> None:
        self._mission, self._robot, self._mates = mission, robot, mates
        self.horizon = max(PERIOD, 3 / mission.rate)
        self.reach = robot.max_speed * self.horizon
        self.clearance = fitting_clearance(mission.free_area, _CLEARANCE)
        self._walls = Walls(mission.free_area, _LOOKAHEAD * self.reach + self.clearance)
        self._rank = float(len(mission.robots) - sorted(mission.robots).index(robot.name))
        self._roadmap: Roadmap | None = None
        self._wrecks: list[tuple[complex, float]] = []
        self._near: list[tuple[Teammate, complex, float]] = []
        self._taut: list[tuple[Teammate, complex, float]] = []
        self._held, self._claimed = 0.0, -math.inf
        self._way: tuple[float, complex] = (-math.inf, 0j)
        self._pose_sigma = 0.0
        self.claim = self.course = 0.0
        self._always_gives_way = False

    def update(self, pose_sigma: float, always_gives_way: bool) -> None:
        """Once a period: the pose's sigma (m), and whether this robot must claim no right of way."""
        self._pose_sigma = pose_sigma
        self._always_gives_way = always_gives_way

    def roadmap(self, time: float, place: complex) -> Roadmap:
        """The ways round the keep-outs, and round the robots that have fallen silent. It stays until they change."""
        wrecks = []
        if self._mission.min_separation and time > self._mission.timeout:
            silent = [each for each in self._mates.values() if time - each.placed > self._mission.timeout]
            wrecks = [(each.place, self._berth(time, each)) for each in silent if each.place is not None]
        same = len(wrecks) == len(self._wrecks) and np.allclose(wrecks, self._wrecks, rtol=0, atol=self.clearance / 2)
        if self._roadmap is None or not same or self._is_astray(self._roadmap, place):
            discs = [shapely.Point(centre.real, centre.imag).buffer(radius, quad_segs=3) for centre, radius in wrecks]
            area = self._mission.free_area.difference(shapely.union_all(discs)) if discs else self._mission.free_area
            self._roadmap, self._wrecks = Roadmap(area, self.clearance, place), wrecks
        return self._roadmap

    def limits(self, time: float, place: complex) -> Limits:
        planes = self._walls.planes(place, self.clearance / 2 + min(2 * self._pose_sigma, self.clearance / 4))
        return Limits(self.reach, planes + self._separations(time, place) + self._links(time, place))

    def give_way(self, time: float, place: complex, roadmap: Roadmap) -> complex | None:
        """The move that lets a robot with a stronger claim go on, if there is one. Call `limits` first."""
        strongest, move = self.claim if time - self._claimed <= _CLAIM_LIFE else 0.0, None
        for mate, towards, room in self._near + self._taut:
            plan = mate.plan
            if plan is None or plan.claim - 0.01 <= strongest or time - mate.heard > _CLAIM_LIFE or room > self.reach:
                continue
            course, side = cmath.exp(1j * plan.course), unit(towards)
            if abs(towards) > self._range(mate) / 2:
                if dot(course, side) > 0:
                    strongest, move = plan.claim, self._follow(time, place, place + towards, roadmap)
            elif dot(course, side) < -0.2:
                aside = course * (1j if dot(course * 1j, side) <= 0 else -1j)
                strongest, move = plan.claim, unit(aside - side)
        if move is not None:
            # It passes the claim on, a little weaker, to whoever holds it up in turn.
            self.claim, self._claimed = strongest - 0.02, time - _CLAIM_LIFE + 1.5 / self._mission.rate
        return None if move is None else move * self.reach

    def allowed(self, time: float, limits: Limits, wish: complex) -> complex:
        """The move nearest to `wish` within the limits. Robots that meet pass to the right."""
        move, wanted = limits.project(wish), abs(wish) ** 2
        held = bool(self._near or self._taut) and dot(move, wish) < 0.6 * wanted
        self._held = self._held + 1 / self._mission.rate if held else 0.0
        self.course = cmath.phase(wish)
        if time - self._claimed > _CLAIM_LIFE:
            self.claim = 0.0
        if held and (self._held >= _PATIENCE or self._taut) and self.claim <= self._rank and not self._always_gives_way:
            self.claim, self._claimed = self._rank, time
        ahead = any(room < abs(wish) / 2 and dot(unit(towards), unit(wish)) > 0.8 for _, towards, room in self._near)
        if held and ahead:
            return max((limits.project(wish * cmath.exp(-1j * turn)) for turn in (0.0, 0.8, 1.4)), key=abs)
        return move

    def is_held_by_team(self, time: float) -> bool:
        return time - self._claimed <= _CLAIM_LIFE and (bool(self._taut) or self.claim < self._rank)

    def rest(self) -> None:
        self.claim = self._held = 0.0

    def _is_astray(self, roadmap: Roadmap, place: complex) -> bool:
        """Whether the robot has been carried to another part of an area that is in several."""
        far = abs(roadmap.snap(place) - place) > 4 * self.clearance + max((r for _, r in self._wrecks), default=0.0)
        return far and bool(shapely.contains_xy(self._mission.free_area, place.real, place.imag))

    def _berth(self, time: float, mate: Teammate) -> float:
        """How far (m) to keep from where a robot last was."""
        silence = min(time - mate.placed, max(_COASTING, self.horizon)) if mate.sequence >= 0 else 0.0
        lag = _LAG * (self._robot.max_speed + mate.robot.max_speed) / 2
        return self._mission.min_separation + lag + 3 * self._pose_sigma + silence * mate.robot.max_speed

    def _separations(self, time: float, place: complex) -> list[Plane]:
        """Each of two robots may use half of the gap between them (buffered Voronoi cells)."""
        self._near = []
        for mate in self._mates.values() if self._mission.min_separation else ():
            if mate.place is not None:
                towards = mate.place - place
                gap = abs(towards) - self._berth(time, mate)
                room = max(gap if time - mate.placed > self._mission.timeout else gap / 2, 0.0)
                if room < _LOOKAHEAD * self.reach and towards:
                    self._near.append((mate, towards, room))
        return [(unit(towards), room) for _, towards, room in self._near]

    def _range(self, mate: Teammate) -> float:
        return min(self._robot.radio_range, mate.robot.radio_range)

    def _links(self, time: float, place: complex) -> list[Plane]:
        """Each end of a link that the team cannot spare may use half of its slack."""
        self._taut = []
        planes = []
        for mate in self._mates.values():
            reach = self._range(mate)
            if reach == math.inf or mate.place is None or time - mate.heard > self._mission.timeout:
                continue
            towards, speed = mate.place - place, mate.robot.max_speed
            spare = (2 * _LAG + min(time - mate.placed, _COASTING)) * speed + 3 * self._pose_sigma
            room = max(max(0.98 * reach - spare, 0.6 * reach) - abs(towards), 0.0) / 2
            if room < self.reach and abs(towards) > reach / 2 and self._is_needed(time, place, mate):
                self._taut.append((mate, towards, room))
                # Two planes, tilted inwards, for a move along one tangent would lengthen the link.
                tilt = cmath.exp(1j * min(2 * self.reach / reach, 0.5))
                planes += [(-unit(towards) * tilt, room), (-unit(towards) / tilt, room)]
        return planes

    def _is_needed(self, time: float, place: complex, goal: Teammate) -> bool:
        """Whether a link is in the minimum spanning tree of the robots just heard of, by share of the range."""
        assert goal.place is not None
        longest = abs(goal.place - place) / self._range(goal) - _SPARE_LINK
        fresh = (each for each in self._mates.values() if each is goal or time - each.placed <= _COASTING)
        left = [(each.place, each.robot.radio_range, each) for each in fresh if each.place is not None]
        reached = [(place, self._robot.radio_range)]
        while reached:
            here, reach = reached.pop()
            for entry in left[:]:
                if abs(entry[0] - here) < longest * min(reach, entry[1]):
                    if entry[2] is goal:
                        return False
                    left.remove(entry)
                    reached.append(entry[:2])
        return True

    def _follow(self, time: float, place: complex, leader: complex, roadmap: Roadmap) -> complex:
        if time - self._way[0] > PERIOD or abs(self._way[1] - place) < self.clearance:
            start, end = roadmap.nearest(np.array([place, leader])).tolist()
            way = roadmap.way(start, end)
            self._way = (time, next((each for each in way if abs(each - place) >= self.clearance), end))
        return unit(self._way[1] - place)
