"""The fusion center of a real team: ros2 launch robust_sensing_ros fusion_center.launch.py mission:=M out:=DIR"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from robust_sensing_ros.bringup import team
from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.nodes.support import launching


def nodes(context):
    path = context.launch_configurations["mission"]
    out = context.launch_configurations["out"]
    load_mission(path)  # A bad mission fails the launch, not just the node.
    return launching.actions([team.center_node(path, out, **launching.live_parameters(context))], respawn=True)


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("mission", description="Path of the mission file."),
            DeclareLaunchArgument("out", default_value="out", description="Folder for the map and the report."),
            *launching.live_arguments(),
            OpaqueFunction(function=nodes),
        ]
    )
