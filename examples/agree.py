"""A program of your own that uses the consensus node: each robot gives its numbers, and learns the team's mean.

ros2 run robust_sensing_ros consensus --ros-args -r __ns:=/r1 -p mission:=mission.yaml
python3 agree.py 21.5 0.4 --ros-args -r __ns:=/r1
"""

import argparse
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.utilities import remove_ros_args
from std_msgs.msg import Float64MultiArray


def main() -> None:
    parser = argparse.ArgumentParser(description="Agree with the other robots on the mean of these numbers.")
    parser.add_argument("values", type=float, nargs="+")
    values = parser.parse_args(remove_ros_args()[1:]).values

    def show(agreed: Float64MultiArray) -> None:
        text = " ".join(f"{value:.3f}" for value in agreed.data)
        node.get_logger().info(f"agreed: {text}", throttle_duration_sec=1.0)

    rclpy.init()
    node = rclpy.create_node("agree")
    publisher = node.create_publisher(Float64MultiArray, "vector", 1)
    # The newest vector stands until the next. Repeating it also serves a consensus node that starts later.
    node.create_timer(0.5, lambda: publisher.publish(Float64MultiArray(data=values)))
    node.create_subscription(Float64MultiArray, "agreed", show, 1)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
