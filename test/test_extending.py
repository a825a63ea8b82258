"""Each example of docs/extending.md is one file, whose last line registers it, and then a mission can name it."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.adapters import DETECTORS, Converter
from robust_sensing_ros.agents.navigation.planners import PLANNERS
from robust_sensing_ros.arrays import lengths
from robust_sensing_ros.estimation import SENSOR_MODELS, Sensor
from robust_sensing_ros.estimation.evidence import EvidenceFilter, PlacedSightings
from robust_sensing_ros.evaluation.invariants import Invariants
from robust_sensing_ros.evaluation.trial import run_trial
from robust_sensing_ros.files.errors import InputError
from robust_sensing_ros.planning.sweep import working_reach
from robust_sensing_ros.sim.world import World

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples" / "extending"
SHARP = {"range_sigma": [0.01], "cross_sigma": [0.01]}


@pytest.fixture
def extend():
    """Runs an example's file, and takes what it registered out again after the test."""
    registries = [(registry, dict(registry)) for registry in (SENSOR_MODELS, PLANNERS, DETECTORS)]
    yield lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"))
    for registry, before in registries:
        registry.clear()
        registry.update(before)


def assert_completes(file):
    invariants = Invariants(file.mission, file.scenario)
    invariants.check_end(run_trial(file.mission, file.scenario, invariants.check_step, settle=False))


@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("sensor_model", {"defaults": {"sensor": {"model": "stereo"}}}),
        ("planner", {"planner": {"method": "nearest_task"}}),
        ("detector", {"defaults": {"ros": {"detector": {"type": "MarkerArray"}}}}),
    ],
)
def test_a_mission_can_name_an_example_once_it_is_registered(yard, extend, example, keys):
    with pytest.raises(InputError, match="is not known"):
        yard(**keys)
    extend(example)
    yard(**keys)


def test_the_page_shows_each_example_as_it_is():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), re.DOTALL)
    for name, block in zip(("sensor_model", "planner", "detector"), blocks, strict=True):
        assert (EXAMPLES / f"{name}.py").read_text(encoding="utf-8").endswith(block)


def test_naming_the_default_sensor_model_changes_nothing(yard):
    unnamed, named = yard(), yard(defaults={"sensor": {"model": "polynomial"}})
    assert "model" not in unnamed.document["defaults"]["sensor"]
    assert (named.mission, named.mission.fingerprint) == (unnamed.mission, unnamed.mission.fingerprint)


def test_the_filter_the_forecast_and_the_simulator_all_ask_the_sensor_model(yard, extend):
    extend("sensor_model")
    file = yard(1, defaults={"sensor": SHARP | {"model": "stereo"}})
    stereo = file.mission.robots["r1"].sensor

    evidence = EvidenceFilter(stereo, 2, limit=1)
    exact = np.zeros((1, 2, 2))
    evidence.add(("a",), PlacedSightings(np.array([[10.0, 0.0]]), np.zeros((1, 2)), reported=exact, pose=exact))
    along, across = stereo.sigmas(np.array(10.0))
    assert along > 10 * across
    np.testing.assert_allclose(evidence.covariances[0], np.diag([along**2, across**2]))

    reaches = [working_reach(each, speed=1.0, target=1e4, extent=50.0) for each in (stereo, Sensor((0.01,), (0.01,)))]
    assert reaches[0] < reaches[1] / 2

    _, sightings = World(file.mission, file.scenario).sense()["r1"]
    largest = np.sqrt(np.linalg.eigvalsh(sightings.covariances)[:, -1])
    np.testing.assert_allclose(largest, stereo.sigmas(lengths(sightings.points))[0], rtol=0.5)


def test_a_team_completes_a_mission_with_the_sensor_model(yard, extend):
    extend("sensor_model")
    assert_completes(yard(defaults={"sensor": SHARP | {"model": "stereo"}}, accuracy={"radius": 0.05}))


def test_a_team_completes_a_mission_with_the_planner(yard, extend, monkeypatch):
    planner = extend("planner")["NearestTaskPlanner"]
    planned = set()
    plan = planner.plan

    def watched(self, situation, route):
        planned.add(self.context.robot.name)
        return plan(self, situation, route)

    monkeypatch.setattr(planner, "plan", watched)
    assert_completes(yard(planner={"method": "nearest_task"}))
    assert planned == {"r1", "r2", "r3"}


def test_the_detectors_message_becomes_sightings(yard, extend, bags):
    extend("detector")
    file = yard(defaults={"ros": {"detector": {"type": "MarkerArray"}}})
    wiring = file.wiring["r1"]
    (source,) = (each for each in wiring.inputs if each.role == "detector")
    assert source.topic == "markers"
    markers = [
        {"header": bags.header(1.0, "camera"), "id": number, "action": action, "pose": {"position": {"x": 2, "y": y}}}
        for number, action, y in [(7, 0, 1.0), (8, 2, 0.0), (9, 0, -1.0)]
    ]
    message = bags.message(source.message_type, markers=markers)
    (sightings,) = Converter(wiring, file.mission.robots["r1"].sensor).convert(source, message)
    assert sightings.ids == ("7", "9")
    assert sightings.points.tolist() == [[2, 1, 0], [2, -1, 0]]
