"""Misread ids, tags that move and the like: what the center makes of them, and what the user is told."""

import csv
import html
import math
from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.agents.robot.planner_agent import PlannerAgent
from robust_sensing_ros.evaluation.mishaps import shortcomings
from robust_sensing_ros.evaluation.trial import replayed, run_trial
from robust_sensing_ros.files.errors import InputError
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Health, Phase, Pose, RemarkKind, Sightings
from robust_sensing_ros.results.outputs import write_outputs
from robust_sensing_ros.results.recorder import Recorder
from robust_sensing_ros.sim.mishaps import Misreader

PLACES = {"a": [3, 6], "b": [6, 6], "c": [7, 2], "d": [4, 3]}


def yard(*mishaps, **keys):
    return parse_mission(
        {
            "area": [[0, 0], [9, 0], [9, 8], [0, 8]],
            "accuracy": {"radius": 0.3},
            "robots": {"r1": {"start": [1, 1]}, "r2": {"start": [1, 4]}},
            "defaults": {"sensor": {"rate": 4, "max_range": 5, "range_sigma": [0.04], "cross_sigma": [0.04]}},
            "simulation": {"time_limit": 100, "landmarks": {"positions": PLACES}, "mishaps": list(mishaps)},
            **keys,
        }
    )


def run(file):
    return run_trial(file.mission, file.scenario, settle=False)


def kinds(trial):
    return {each.id: each.kind for each in trial.map.remarks}


def test_false_ids_are_left_out_and_listed_and_the_mission_ends(tmp_path):
    file = yard({"kind": "ghosts", "value": 30, "until": 5}, {"kind": "misreads", "value": 0.02, "until": 5})
    trial = run(file)
    assert trial.complete
    assert shortcomings(trial, set()) == []
    assert len(kinds(trial)) >= 3
    for seen in trial.maps:
        assert {name for name, met in zip(seen.ids, seen.meets_target, strict=True) if met} <= PLACES.keys()

    recorder = Recorder(file)
    recorder.observe(0.0, trial.map)
    summary = write_outputs(recorder, tmp_path)
    report = html.unescape((tmp_path / "report.html").read_text())
    rows = list(csv.DictReader((tmp_path / "remarks.csv").read_text().splitlines()))
    assert {row["id"] for row in rows} == {each["id"] for each in summary["remarks"]} == kinds(trial).keys()
    assert all(row["in_map"] == "false" and row["reason"] in report for row in rows)


@pytest.mark.parametrize("outside", [1.0, 2.4, 2.6, 4.0, 4.8, 6.0])
def test_a_false_id_outside_the_area_does_not_keep_the_mission_from_ending(outside, monkeypatch):
    read = Misreader.read

    def once(self, time, look):
        look = read(self, time, look)
        if time != 1:
            return look
        points = np.vstack([look.points, [-1 - outside, 0, 0]])
        return Sightings(look.time, (*look.ids, "ghost"), points, np.zeros((len(points), 3, 3)))

    monkeypatch.setattr(Misreader, "read", once)
    trial = run(yard({"kind": "ghosts", "value": 1e-6}, robots={"r1": {"start": [1, 1]}}))
    assert trial.complete
    assert set(trial.map.ids) == PLACES.keys() and kinds(trial).keys() == {"ghost"}


def test_a_duplicate_ends_the_mission_incomplete_and_at_once():
    trial = run(yard({"kind": "duplicate", "landmark": "d", "value": [-2, -1]}))
    assert trial.map.phase is Phase.INCOMPLETE
    assert trial.map.mission_time <= 1.25 * run(yard()).map.mission_time
    assert kinds(trial) == {"d": RemarkKind.DUPLICATE}
    assert shortcomings(trial, {"d"}) == []


def test_expected_ids_that_are_not_found_are_told_and_ignored_ones_dropped():
    trial = run(yard(ids={"expected": ["a", "gone"], "ignored": ["b"]}))
    assert trial.map.phase is Phase.INCOMPLETE
    assert set(trial.map.ids) == {"a", "c", "d"}
    assert kinds(trial) == {"gone": RemarkKind.MISSING, "b": RemarkKind.IGNORED}
    assert "Expected, but not found: gone." in trial.map.notes


def test_lists_of_ids_leave_the_fingerprint():
    assert yard(ids={"expected": ["7"]}).mission.fingerprint == yard().mission.fingerprint
    with pytest.raises(InputError, match="also expected"):
        yard(ids={"expected": ["7"], "ignored": ["7"]})


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        ({"kind": "moved", "value": [1, 0]}, "needs the id"),
        ({"kind": "misreads", "value": 2}, "a share up to"),
        ({"kind": "ghosts", "value": 1, "landmark": "a"}, "not of one landmark"),
        ({"kind": "late_stamps", "value": 0.3, "at": 5}, "whole mission"),
    ],
)
def test_a_bad_mishap_is_refused(mishap, cause):
    with pytest.raises(InputError, match=cause):
        yard(mishap)


def pose(time, x):
    return Pose(time, np.array([x, 0.0, 0.0]), 0.0, np.zeros((3, 3)))


def test_a_log_with_one_sighting_of_each_landmark_gives_its_map():
    truth = {str(k): np.array([0.1 * k, 1.0]) for k in range(12)}
    log = []
    for time, (name, place) in enumerate(truth.items()):
        look = Sightings(float(time), (name,), np.array([[*place, 0.0]]), np.zeros((1, 3, 3)))
        log += [("r1", pose(float(time), 0.0)), ("r1", look)]
    trial = replayed(yard(accuracy={"radius": 1.0}).mission, log, truth)
    assert set(trial.map.ids) == truth.keys()
    assert trial.map.meets_target.all()


@pytest.mark.parametrize(
    ("places", "real"),
    [
        ([(2, -1)] * 3, True),
        ([(2, -1)] * 12, True),
        ([(2, -1)] * 2, False),
        ([(2, 1)] * 6, False),  # where "b" is
        ([(2, -1), (3, -1), (1, -2), (2, -3), (0, -1), (3, -2)], False),
    ],
)
def test_an_id_that_is_seldom_seen_is_kept_if_it_has_a_place_of_its_own(places, real):
    steady = {"a": (1, 1), "b": (2, 1), "c": (3, 2)}
    log = []
    for step in range(260):
        seen = dict(steady)
        if step % 20 == 5 and step // 20 < len(places):
            seen["seldom"] = places[step // 20]
        points = np.array([[x - step / 400, y, 0.0] for x, y in seen.values()])
        look = Sightings(step / 4, tuple(seen), points, np.zeros((len(seen), 3, 3)))
        log += [("r1", pose(step / 4, step / 400)), ("r1", look)]
    trial = replayed(yard().mission, log, {})
    assert ("seldom" in trial.map.ids) == real
    assert kinds(trial) == ({} if real else {"seldom": RemarkKind.PHANTOM})


@pytest.mark.parametrize(
    ("track", "words"),
    [
        (lambda step: 0.05 * step, None),
        (lambda step: 2.0 if step > 10 else 0.0, "jumped by 2.0 m"),
        (lambda step: 1.5 * (step % 2), "flickers between two places 1.5 m apart"),
        (lambda step: math.sin(step / 20), None),
    ],
)
def test_a_pose_that_jumps_or_flickers_is_named(track, words):
    agent = PlannerAgent(replace(yard().mission, planner="none"), "r1", 2)
    said = [message for step in range(31) for message in agent.step(step / 10, [pose(step / 10, track(step))])]
    problems = [each for each in [m for m in said if isinstance(m, Health)][-1].problems if "its pose" in each]
    assert [words in each for each in problems] == ([True] if words else [])
