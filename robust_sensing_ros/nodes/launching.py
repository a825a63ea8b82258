"""What the launch files share: their common arguments, and node lists as launch actions."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.conditions import IfCondition
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from .team import ONE_THREAD, NodeSpec

_LIVE_FLAGS = {
    "autostart": ("true", "Begin the mission at once, instead of waiting for a `start` order."),
    "use_sim_time": ("false", "Take the time from /clock."),
}


def live_arguments() -> list[DeclareLaunchArgument]:
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in _LIVE_FLAGS.items()
    ]


def live_parameters(context: Any) -> dict[str, bool]:
    return {name: IfCondition(context.launch_configurations[name]).evaluate(context) for name in _LIVE_FLAGS}


def actions(specs: list[NodeSpec]) -> list[Node]:
    return [
        Node(
            package="robust_sensing_ros",
            executable=spec.executable,
            name=spec.executable,
            namespace=spec.namespace,
            parameters=[
                {name: ParameterValue(value, value_type=type(value)) for name, value in spec.parameters.items()}
            ],
            additional_env={**ONE_THREAD, "PYTHONUNBUFFERED": "1"},
            output="screen",
            # Time to write the output folder after Ctrl-C.
            sigterm_timeout="30",
            on_exit=[Shutdown(reason="the mission is over")] if spec.leads else None,
        )
        for spec in specs
    ]
