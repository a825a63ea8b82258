from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.agents.center import CenterAgent
from robust_sensing_ros.agents.messages import Action, Evidence, Order, Phase, Sender, Standing

IDS = tuple("abcdefgh")


@pytest.fixture(scope="module")
def mission(yard):
    return yard(4).mission


def evidence(mission, name, sequence, sightings=1, boot=1, epoch=0, offset=0.0, ids=IDS):
    """Each sighting is worth 1/m^2, and every landmark is at (offset, offset)."""
    count, covered = len(ids), b"\xff" * mission.search_grid().packed_size
    return Evidence(
        sender=Sender(name, mission.fingerprint, boot, sequence),
        epoch=epoch,
        ids=ids,
        positions=np.full((count, 2), offset),
        information=np.tile(sightings * np.eye(2), (count, 1, 1)),
        counts=np.full(count, sightings),
        pose_share=np.zeros(count),
        covered=covered,
        suspects=(),
        given_up=(),
        pose=np.zeros(3),
    )


def information(team_map):
    return dict(zip(team_map.ids, np.round(1 / team_map.covariances[:, 0, 0], 9), strict=True))


def test_a_robot_that_restarts_with_less_loses_nothing_and_adds_nothing_twice(mission):
    center = CenterAgent(mission, 1)
    center.step(0, [evidence(mission, "r1", 5, sightings=10, ids=("a", "b"))])
    team_map, _ = center.step(3, [evidence(mission, "r1", 1, sightings=4, boot=2, ids=("b", "c"))])
    assert information(team_map) == {"a": 10, "b": 10, "c": 4}
    team_map, _ = center.step(4, [evidence(mission, "r1", 2, sightings=12, boot=2, ids=("b", "c"))])
    assert information(team_map) == {"a": 10, "b": 12, "c": 12}


def with_r4_named(mission):
    center = CenterAgent(mission, 1)
    center.step(0, [evidence(mission, name, 1, 4, offset=9.0 * (name == "r4")) for name in mission.robots])
    return center


def test_a_checkpoint_keeps_evidence_and_verdicts_and_the_dead_stay_in_the_map(mission):
    resumed = CenterAgent(mission, 2, resume=with_r4_named(mission).state())
    for second in range(20):
        team_map, _ = resumed.step(second, [evidence(mission, "r1", second + 2, 4)])
    assert information(team_map) == dict.fromkeys(IDS, 12)
    assert [each.lost for each in team_map.verdicts] == [False, True, True, True]
    assert team_map.verdicts[3].standing == Standing.UNRELIABLE
    assert "12.73 m off on 8 of the 8 landmarks that it shares with r1, r2 and r3" in team_map.verdicts[3].reason


def test_a_center_without_a_checkpoint_learns_of_a_probation_from_the_robot(mission):
    team_map, _ = CenterAgent(mission, 1).step(0, [evidence(mission, "r4", 1, epoch=3)])
    assert team_map.verdicts[3].standing == Standing.UNRELIABLE and team_map.ids == ()


def test_weak_evidence_does_not_end_a_probation_but_the_operator_can(mission):
    center = with_r4_named(mission)
    vague = evidence(mission, "r4", 2, epoch=1)
    for second in range(1, 60):
        sender = replace(vague.sender, sequence=second + 1)
        team_map, _ = center.step(second, [replace(vague, sender=sender, information=vague.information / 1000)])
    assert team_map.verdicts[3].standing == Standing.UNRELIABLE
    team_map, _ = center.step(60, [Order(Action.TAKE_BACK, "r4")])
    assert (team_map.verdicts[3].standing, team_map.verdicts[3].epoch) == (Standing.UNCHECKED, 2)


def test_a_passive_teams_time_runs_to_its_last_sighting_even_if_evidence_is_withdrawn_later(mission):
    mission = replace(mission, planner="none")
    center = CenterAgent(mission, 1)
    for second, sightings in enumerate([1, 2, 2, 3, 3, 1, 1]):
        team_map, _ = center.step(second, [evidence(mission, "r1", second + 1, sightings)])
    assert team_map.mission_time == 3


def test_mission_time_runs_only_between_start_and_pause(mission):
    center, phases = CenterAgent(mission, 1, started=False), []
    orders = {3: [Order(Action.START)], 8: [Order(Action.PAUSE)]}
    for second in range(12):
        team_map, _ = center.step(second, orders.get(second, []))
        phases.append(team_map.phase)
    assert phases == [Phase.WAITING] * 3 + [Phase.RUNNING] * 5 + [Phase.PAUSED] * 4
    assert team_map.mission_time == 5
