"""Every field of every message, spoilt in every way, is refused and leaves the agents as they were."""

from dataclasses import fields, replace

import numpy as np
import pytest

from robust_sensing_ros.agents.center.center_agent import CenterAgent
from robust_sensing_ros.agents.consensus.consensus_agent import ConsensusAgent
from robust_sensing_ros.agents.robot.planner_agent import PlannerAgent
from robust_sensing_ros.model.messages import (
    Belief,
    ConsensusState,
    Evidence,
    Health,
    Plan,
    Pose,
    Route,
    Sightings,
    TeamMap,
)
from robust_sensing_ros.model.mission import MAX_LANDMARKS
from robust_sensing_ros.sim.simulation import Simulation

KINDS = [Pose, Sightings, Evidence, ConsensusState, Belief, Plan, Route, TeamMap]


@pytest.fixture(scope="module")
def mission(yard):
    return yard().mission


@pytest.fixture(scope="module")
def samples(yard):
    """A good message of each kind from r2, or from the center."""
    file = yard()
    simulation = Simulation(file.mission, file.scenario)
    messages = [message for _ in range(20) for message in simulation.step()]
    found = {type(each): each for each in messages if hasattr(each, "sender") and each.sender.name in ("r2", "center")}
    found[Route] = replace(found[Route], waypoints=np.ones((3, 4)))
    found[Evidence] = replace(found[Evidence], misfit=np.full(len(found[Evidence].ids), 1.0))
    return found | {type(each): each for each in simulation.world.sense()["r2"]}


def listener(mission, kind):
    if kind is Evidence:
        return CenterAgent(mission, 1)
    if kind is ConsensusState:
        return ConsensusAgent(mission, "r1", 1)
    return PlannerAgent(mission, "r1" if kind in (Plan, Route) else "r2", 1)


def health(agent, now, inbox):
    return next(each for each in agent.step(now, inbox) if isinstance(each, Health))


def spoilt(message):
    for field in fields(message):
        value = getattr(message, field.name)
        if isinstance(value, np.ndarray) and value.size:
            yield replace(message, **{field.name: value[..., None]})
            if field.name != "waypoints":
                yield replace(message, **{field.name: np.concatenate([value, value])})
            for bad in {"f": (np.nan, np.inf, -1e200), "i": (-(2**63),)}.get(value.dtype.kind, ()):
                changed = value.copy()
                changed.flat[-1] = bad
                yield replace(message, **{field.name: changed})
            if field.name in ("information", "covariances", "covariance"):
                yield replace(message, **{field.name: -value - np.eye(value.shape[-1])})
                yield replace(message, **{field.name: value + 1e3 * np.eye(value.shape[-1], k=1)})
            if field.name == "misfit":
                yield replace(message, misfit=value / 2)
        elif field.name == "ids":
            yield replace(message, ids=value[1:])
            yield replace(message, ids=("", *value[1:]))
            yield replace(message, ids=tuple(map(str, range(MAX_LANDMARKS + 1))))
        elif field.name == "covered":
            yield replace(message, covered=value + b"\0")
        elif field.name in ("time", "yaw", "claim", "course"):
            yield replace(message, **{field.name: np.nan})
        elif field.name == "recent":
            assert value.rows.size
            wrong_rows = (
                replace(value, rows=rows)
                for rows in (value.rows - 1, value.rows + 1, value.rows[::-1], value.rows | -(2**63))
            )
            yield from (replace(message, recent=each) for each in (*spoilt(value), *wrong_rows))
        elif field.name == "sender":
            yield replace(message, sender=replace(value, mission="another"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_spoilt_message_is_dropped_counted_and_its_sender_named(mission, samples, kind):
    good = samples[kind]
    name = "center" if kind is TeamMap else "r2"
    assert health(listener(mission, kind), 0.0, [good]).dropped == {}
    for bad in spoilt(good):
        agent = listener(mission, kind)
        report = health(agent, 0.0, [bad])
        assert report.dropped == {name: 1}
        assert any(problem.startswith(f"{name}: {kind.__name__} refused") for problem in report.problems)
        assert not any(getattr(each, "ids", ()) for each in agent.step(1.0, []))


def resent(evidence, **changes):
    return replace(evidence, sender=replace(evidence.sender, **changes))


def test_a_stranger_is_refused_by_name(mission, samples):
    report = health(CenterAgent(mission, 1), 0.0, [resent(samples[Evidence], name="r9")])
    assert report.dropped == {"r9": 1}
    assert "not of this mission" in report.problems[0]


def test_repeated_and_late_messages_change_nothing(mission, samples):
    new = resent(samples[Evidence], sequence=9)
    old = replace(resent(new, sequence=8), positions=new.positions + 5)
    team_map, report = CenterAgent(mission, 1).step(0.0, [new, new, old])
    assert report.dropped == {"r2": 2}
    np.testing.assert_allclose(team_map.covariances, np.linalg.inv(new.information))
    np.testing.assert_allclose(team_map.positions, new.positions)


def test_one_corrupt_sequence_number_does_not_shut_its_sender_out(mission, samples):
    center, good = CenterAgent(mission, 1), samples[Evidence]
    center.step(0.0, [replace(resent(good, sequence=2**60), positions=good.positions + 5)])
    for second in range(1, 5):
        team_map, _ = center.step(second, [resent(good, sequence=second)])
    np.testing.assert_allclose(team_map.positions, good.positions)


def test_a_twin_is_refused_and_reported_but_a_restart_is_not(mission, samples):
    good = samples[Evidence]
    moved = replace(good, positions=good.positions + 5)
    for first_lives in (True, False):
        center, problems = CenterAgent(mission, 1), []
        for second in range(40):
            inbox = [resent(good, sequence=second + 1)] * (first_lives or second < 5)
            restarts = 0 if first_lives else second // 10
            inbox += [resent(moved, boot=7 + restarts, sequence=second)] * (second >= 5)
            team_map, report = center.step(second, inbox)
            problems += report.problems
        np.testing.assert_allclose(team_map.positions, (good if first_lives else moved).positions)
        assert any("two processes" in problem for problem in problems) == first_lives
