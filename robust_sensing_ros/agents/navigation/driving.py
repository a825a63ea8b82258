"""From a move to the velocities that carry it out."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ...arrays import Floats
from ...model.messages import Command
from ...model.mission import Robot
from ...planning.limits import Limits
from ...planning.plane import dot, unit
from ...planning.routes import DriveModel

_TURN_TIME = 0.5  # s in which an error of heading would close: slow enough for a base that lags by 0.4 s
_WIDEST_DRIFT = 0.9  # rad: a differential drive that points further from its course turns on the spot
_GOAL_MOVES = 3.0  # the goal lies up to this many moves ahead


def stop(pose: Floats) -> Command:
    return Command(pose, np.zeros(3))


class Driver:
    """A differential drive faces where it goes. An omni drive points its sensor there, unless that sees all round."""

    def __init__(self, robot: Robot, rate: float, horizon: float) -> None:
        self._robot = robot
        self.horizon = horizon
        """Seconds that a move lasts."""
        self._turn_time = max(_TURN_TIME, 2.5 / rate)
        self._wheeled, self.directed = robot.drive == "differential", robot.sensor.fov < 2 * math.pi
        mount = robot.sensor.mount[5]
        self.turned = 0.0 if self._wheeled or not self.directed else -mount
        """The robot's yaw less its heading, the direction of travel."""
        self.aim = cmath.exp(-1j * (mount + self.turned))
        """The heading that points the sensor along the x axis."""
        turning = 1 / robot.max_turn_rate if self._wheeled or self.directed else 0.1
        self.drive = DriveModel(robot.max_speed, turning, robot.max_speed * self._turn_time * 1.5 * self.directed)
        self._last = 1 + 0j

    def heading(self, yaw: float) -> complex:
        """The direction in which the robot can drive on at no cost."""
        return cmath.exp(1j * (yaw - self.turned)) if self._wheeled or self.directed else self._last

    def command(self, pose: Floats, move: complex, limits: Limits, farthest: float, facing: complex | None) -> Command:
        """Make a move, on a course that holds for `farthest` (m). Without a move, turn to `facing`."""
        x, y, yaw = pose.tolist()
        nose, size = cmath.exp(1j * yaw), abs(move)
        if size < 1e-3 * limits.reach:
            move = size = 0.0
            if facing is None:
                return stop(pose)
        course = self._last = unit(move, self._last)
        if self._wheeled and size:
            # A heading only nears its course. Aimed along a limit, it would stay barred from the wrong side.
            tight = [normal for normal, room in limits.planes if room < 0.1 * size and dot(normal, course) > -0.2]
            heading = unit(course - 0.2 * unit(sum(tight), 0j))
        else:
            heading = course if facing is None else facing
        goal_yaw = cmath.phase(heading) + self.turned if self._wheeled or self.directed else yaw
        error = math.remainder(goal_yaw - yaw, 2 * math.pi)
        turn = min(max(error / self._turn_time, -self._robot.max_turn_rate), self._robot.max_turn_rate)
        velocity = move / nose
        if self._wheeled:
            forward = size * max(1 - (error / _WIDEST_DRIFT) ** 2, 0.0)
            velocity = forward * limits.share(forward * nose)
        ahead = course * min(max(farthest, size), _GOAL_MOVES * limits.reach) * bool(size)
        goal = ahead * limits.share(ahead)
        velocity /= self.horizon
        return Command(
            np.array([x + goal.real, y + goal.imag, goal_yaw]), np.array([velocity.real, velocity.imag, turn])
        )
