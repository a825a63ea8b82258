"""Files that the first release wrote still open, whole."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.agents.center.center_agent import CenterAgent
from robust_sensing_ros.agents.robot.planner_agent import PlannerAgent
from robust_sensing_ros.files.checkpoint import Checkpoint
from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.model.messages import Evidence, Pose, Sightings, Standing
from robust_sensing_ros.results.report import write_report


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("released"), tmp_path / "released")


@pytest.fixture
def mission(folder):
    return load_mission(folder / "mission.yaml").mission


def saved(folder, mission, name):
    return Checkpoint(folder / f"{name}.checkpoint", name, mission.fingerprint, pytest.fail).load()


def test_the_centers_checkpoint_gives_the_same_map_and_verdicts(folder, mission):
    team_map, _ = CenterAgent(mission, 1, resume=saved(folder, mission, "center")).step(0.0, [])
    rows = {row["id"]: row for row in csv.DictReader((folder / "map.csv").read_text().splitlines())}
    assert sorted(team_map.ids) == sorted(rows)
    expected = [[float(rows[name][key]) for key in ("x", "y", "cov_xx", "cov_xy")] for name in team_map.ids]
    np.testing.assert_allclose(np.column_stack([team_map.positions, team_map.covariances[:, 0]]), expected)
    assert [each.robot for each in team_map.verdicts if each.standing == Standing.UNRELIABLE] == ["r2"]


def test_a_planners_checkpoint_gives_the_same_evidence_and_takes_more(folder, mission):
    state = saved(folder, mission, "r1")
    planner, exact = PlannerAgent(mission, "r1", 1, resume=state), np.zeros((3, 3))
    look = Sightings(0.0, (str(state["ids"][0]),), np.array([[*state["positions"][0], 0.0]]), exact[None])
    said = planner.step(0.0, [Pose(0.0, np.zeros(3), 0.0, exact), look])
    (evidence,) = (each for each in said if isinstance(each, Evidence))
    np.testing.assert_allclose(evidence.positions, state["positions"])
    np.testing.assert_allclose(evidence.information[1:], np.linalg.inv(state["covariances"][1:]))
    assert (evidence.counts - state["counts"]).tolist() == [1, 0, 0, 0, 0, 0]


def test_the_record_still_gives_a_report(folder):
    assert "m off on" in write_report(folder).read_text()
