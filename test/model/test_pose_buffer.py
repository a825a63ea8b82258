import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_sensing_ros.arrays import rotation
from robust_sensing_ros.model.attitude import attitude_of
from robust_sensing_ros.model.messages import Pose
from robust_sensing_ros.model.pose_buffer import PoseBuffer


def pose(time, axes=None):
    yaw, pitch, roll = attitude_of(np.eye(3) if axes is None else axes)
    return Pose(time, np.array([time, 0.0, 0.0]), yaw, time * np.eye(3), roll=roll, pitch=pitch)


def test_poses_in_any_order_are_interpolated_but_not_extrapolated_or_across_a_gap():
    buffer = PoseBuffer()
    for time in (2.0, 9.0, 0.0):
        buffer.insert(pose(time))
    between = buffer.at(0.5)
    assert (between.position[0], between.covariance[0, 0], between.level) == (0.5, 0.5, True)
    assert [buffer.at(time) for time in (-0.1, 5.0, 9.1)] == [None, None, None]
    assert buffer.at(9.0005) is buffer.latest


def test_trimming_keeps_the_history():
    buffer = PoseBuffer(pose(time) for time in range(13))
    buffer.trim()
    assert buffer.at(1.5) is None
    assert buffer.is_too_old(1.5)
    assert buffer.at(2.5) is not None
    assert not buffer.is_too_old(2.5)


@pytest.mark.parametrize("axis", np.eye(3).tolist())
@pytest.mark.parametrize(
    ("pitch", "roll"), [(0.0, 0.0), (0.1, math.pi), (math.pi / 2, 0.3), (-math.pi / 2, 2.0), (math.pi / 2 - 1e-9, 1.0)]
)
def test_a_steady_turn_is_followed_where_the_angles_jump(pitch, roll, axis):
    def truth(time):
        return rotation(3.1, pitch, roll) @ Rotation.from_rotvec(0.2 * (time - 1) * np.array(axis)).as_matrix()

    buffer = PoseBuffer(pose(time, truth(time)) for time in (0.0, 2.0))
    for time in (0.0, 0.7, 1.0, 1.3):
        found = buffer.at(time)
        np.testing.assert_allclose(rotation(found.yaw, found.pitch, found.roll), truth(time), atol=1e-9)
