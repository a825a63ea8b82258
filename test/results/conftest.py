from functools import partial

import numpy as np
import pytest

from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Belief, Check, Phase, Plan, Sender, Standing, TeamMap, Verdict
from robust_sensing_ros.results.recorder import Recorder


class Team:
    """Says to a recorder what a test wants a team to have said."""

    def __init__(self, document, truth=None, **changes):
        self.file = parse_mission(document | changes)
        self.recorder = Recorder(self.file, truth)
        self.sequence = 0

    def sender(self, name):
        self.sequence += 1
        return Sender(name, self.file.mission.fingerprint, 1, self.sequence)

    def _estimates(self, landmarks, matrix):
        d = self.file.mission.dimensions
        matrix = np.eye(d) * matrix if np.isscalar(matrix) else np.array(matrix)
        return (
            tuple(landmarks),
            np.array(list(landmarks.values()), float).reshape(-1, d),
            np.tile(matrix, (len(landmarks), 1, 1)),
        )

    def map(self, time, landmarks, phase=Phase.RUNNING, covariance=0.01, unreliable=(), lost=(), notes=()):
        m = len(landmarks)
        verdicts = tuple(
            Verdict(name, Standing.UNRELIABLE, name in lost, 1, 3.0, "It is 3 m off <b>here</b>.")
            if name in unreliable
            else Verdict(name, Standing.TRUSTED, name in lost, 0, 0.4, "It agrees.")
            for name in self.file.mission.robots
        )
        meets = np.full(m, np.max(covariance) < 0.1)
        estimates = self._estimates(landmarks, covariance)
        return TeamMap(
            self.sender("center"),
            phase,
            time,
            *estimates,
            meets,
            np.full(m, 2),
            (Check.CHECKED,) * m,
            verdicts,
            b"",
            notes,
        )

    def belief(self, robot, landmarks, information=100.0, suspects=()):
        estimates, members = self._estimates(landmarks, information), tuple(self.file.mission.robots)
        return Belief(self.sender(robot), *estimates, np.full(len(landmarks), 2.0), members, suspects, True)

    def plan(self, robot, finished):
        return Plan(self.sender(robot), np.zeros(3), (), np.zeros((0, 2)), np.zeros(0), finished)

    def say(self, time, *messages):
        for message in messages:
            self.recorder.observe(time, message)


@pytest.fixture(scope="session")
def make_team(shared_document):
    return partial(Team, shared_document)
