from pathlib import Path

from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.mission_file.wiring import crossed_inputs


def test_the_mission_for_real_robots_is_wired_as_the_docs_say():
    mission_file = load_mission(Path(__file__).parents[2] / "examples" / "three_robots.yaml")
    mission_file.require_simulation()
    assert not crossed_inputs(mission_file.wiring)
    assert [source.topic for source in mission_file.wiring["r2"].inputs] == ["tf", "aruco_detections", "tf_static"]
