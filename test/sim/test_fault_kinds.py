"""The table of fault kinds, and faults that overlap."""

import math
from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.model.messages import ConsensusState, Sender
from robust_sensing_ros.sim.faults import FAULT_KINDS, FaultSchedule
from robust_sensing_ros.sim.host import Host
from robust_sensing_ros.sim.scenario import Fault
from robust_sensing_ros.sim.world import World

PAIRS = [
    ("offset", (1.0, 2.0), (0.5, -3.0), (1.5, -1.0)),
    ("scale", (1.5,), (3.0,), (4.5,)),
    ("yaw", (0.25,), (0.5,), (0.75,)),
    ("noise", (2.0,), (3.0,), (6.0,)),
    ("liar", (10.0,), (-4.0,), (6.0,)),
    ("clock", (60.0,), (5.0,), (65.0,)),
    ("stuck", (), (), ()),
    ("crash", (), (), ()),
]


def fault(kind, value, at=0.0, until=math.inf, period=math.inf):
    return Fault(robot="r1", kind=kind, at=at, until=until, value=value, period=period)


@pytest.mark.parametrize(("kind", "first", "second", "both"), PAIRS)
def test_two_faults_of_one_kind_add_up_while_both_last(kind, first, second, both):
    faults = [fault(kind, first, at=1, until=3), fault(kind, second, at=2, until=4)]
    schedule = FaultSchedule("r1", faults)
    healthy = FAULT_KINDS[kind].healthy
    assert [schedule.value(kind, time) for time in range(5)] == [healthy, first, both, second, healthy]
    assert [schedule.has(kind, time) for time in range(5)] == [False, True, True, True, False]
    assert not FaultSchedule("r2", faults).ever_has(kind)


@pytest.mark.parametrize(("kind", "first", "second", "both"), [*PAIRS[:4], PAIRS[5]])
def test_a_robot_senses_under_two_faults_as_under_their_sum(yard, kind, first, second, both):
    file = yard()

    def sensed(*values):
        scenario = replace(file.scenario, faults=tuple(fault(kind, value) for value in values))
        pose, sightings = World(file.mission, scenario).sense()["r1"]
        return [pose.time, *pose.position, *sightings.points.ravel()]

    assert sensed(first, second) == sensed(both) != sensed(second)


class Talker:
    """Sends the time that it is given as its round, and one value."""

    HEARS = ()

    def step(self, now, inbox):
        sender = Sender("r1", "", 0, 0)
        return [ConsensusState(sender, now, 0, (), np.zeros(0, int), (), ("a",), np.zeros((1, 1, 1)))]


def test_clocks_and_lies_add_up_in_an_agent_and_each_lie_keeps_its_period(yard):
    faults = (fault("clock", (60.0,)), fault("clock", (5.0,)), fault("liar", (10.0,)), fault("liar", (4.0,), period=2))
    host = Host("r1", lambda boot, checkpoint: Talker(), replace(yard().scenario, faults=faults))
    said = [host.step(time)[0] for time in (0.0, 1.0)]
    assert [(each.round, each.values.item()) for each in said] == [(65.0, 14.0), (66.0, 6.0)]
