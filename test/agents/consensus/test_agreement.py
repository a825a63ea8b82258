"""The agreement under joins, departures, partitions and a bad radio, on plain vectors."""

import math
from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.agents.consensus.vector_agent import VectorAgent
from robust_sensing_ros.model.messages import ConsensusState, Health, Vector
from robust_sensing_ros.sim.host import Host

EXACT = ["self_healing", "tv_admm"]
BAD_RADIO = {"loss": 0.3, "delay": [0, 0.5], "duplicate": 0.1}
VALUES = {f"r{k + 1}": np.array([value, -2 * value]) for k, value in enumerate([1000.0, 1010, 1020, 1100, 1120])}


def agree(yard, method, seconds, links=BAD_RADIO, faults=(), in_range=None, penalty=math.inf):
    """Each robot's first entry at each step: NaN where it said nothing."""
    file = yard(5, consensus={"method": method}, simulation={"links": links, "faults": list(faults)})
    hosts = [
        Host(name, lambda boot, _, name=name: VectorAgent(file.mission, name, boot, penalty), file.scenario, in_range)
        for name in VALUES
    ]
    outputs = np.full((seconds * 5, len(hosts)), np.nan)
    for step in range(len(outputs)):
        time, states = step / 5, []
        for column, host in enumerate(hosts):
            host.deliver(time, Vector(VALUES[host.name]))
            for message in host.step(time):
                if isinstance(message, Vector):
                    outputs[step, column] = message.values[0]
                elif isinstance(message, ConsensusState):
                    states.append(message)
        for host in hosts:
            for state in states:
                host.deliver(time, state)
    return outputs


@pytest.mark.parametrize("method", EXACT)
def test_the_mean_is_exact_through_loss_delay_and_clocks_an_hour_apart(yard, method):
    faults = [{"robot": "r2", "at": 0, "kind": "clock", "value": 3600}]
    np.testing.assert_allclose(agree(yard, method, 80, faults=faults)[-1], 1050, atol=1e-6, rtol=0)


def test_plain_averaging_is_biased_by_the_same_radio(yard):
    assert abs(agree(yard, "average", 30)[-1] - 1050).max() > 0.1


@pytest.mark.parametrize("method", EXACT)
def test_a_chain_agrees_through_its_relays(yard, method):
    outputs = agree(yard, method, 200, in_range=lambda a, b: abs(int(a[1]) - int(b[1])) <= 1)
    np.testing.assert_allclose(outputs[-1], 1050, atol=1e-3, rtol=0)


@pytest.mark.parametrize("method", EXACT)
def test_the_mean_follows_who_is_alive(yard, method):
    faults = [
        {"robot": "r5", "at": 0, "until": 60, "kind": "crash"},
        {"robot": "r1", "at": 120, "kind": "crash"},
        {"robot": "r2", "at": 125, "until": 126, "kind": "crash"},
    ]
    outputs = agree(yard, method, 190, faults=faults)
    np.testing.assert_allclose(outputs[5 * 59, :4], 1032.5, atol=1e-2)
    np.testing.assert_allclose(outputs[5 * 119], 1050, atol=1e-2)
    np.testing.assert_allclose(outputs[-1, 1:], 1062.5, atol=1e-2)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("cut_at", [0, 40])
def test_partitions_work_apart_and_merge_without_a_jump(yard, method, cut_at):
    links = BAD_RADIO | {"partitions": [{"group": ["r4", "r5"], "at": cut_at, "until": 300}]}
    outputs = agree(yard, method, 360, links)
    np.testing.assert_allclose(outputs[5 * 299], [1010, 1010, 1010, 1110, 1110], atol=1e-6)
    assert outputs[5 * 39 :].min() > 990 and outputs[5 * 39 :].max() < 1130
    np.testing.assert_allclose(outputs[-1], 1050, atol=1e-2)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("down", [0.4, 30])
def test_a_restart_does_not_jolt_the_others(yard, method, down):
    outputs = agree(yard, method, 300, faults=[{"robot": "r1", "at": 220, "until": 220 + down, "kind": "crash"}])
    assert abs(outputs[5 * 200 :, 1:] - 1050).max() < 70  # the spread of the values
    np.testing.assert_allclose(outputs[-1], 1050, atol=0.1)


def test_total_variation_bounds_a_liars_pull(yard):
    faults = [{"robot": "r5", "at": 0, "kind": "liar", "value": 1e9}]
    assert abs(agree(yard, "tv_admm", 60, faults=faults, penalty=100.0)[-1, :4] - 1032.5).max() <= 100


@pytest.mark.parametrize("lie", [1e9, -1e25, 9e39])
def test_self_healing_recovers_every_digit_after_absurd_messages(yard, lie):
    faults = [{"robot": "r5", "at": 5, "until": 6, "kind": "liar", "value": lie}]
    np.testing.assert_allclose(agree(yard, "self_healing", 400, faults=faults)[-1], 1050, atol=1e-5, rtol=0)


def test_a_vector_of_another_length_or_with_nan_is_refused(yard):
    agent = VectorAgent(replace(yard().mission, consensus="average"), "r1", 1)
    said = agent.step(0.0, [Vector(np.ones(2)), Vector(np.zeros(3)), Vector(np.array([np.nan, 0]))])
    assert next(each for each in said if isinstance(each, Health)).dropped == {"r1": 2}
    assert next(each for each in said if isinstance(each, Vector)).values.tolist() == [1, 1]
