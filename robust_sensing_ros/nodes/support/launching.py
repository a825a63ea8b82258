"""What the launch files share: their common arguments, and node lists as launch actions."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.conditions import IfCondition
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ...bringup.team import ONE_THREAD, NodeSpec
from ...exit_status import BAD_INPUT
from .checkpoint_store import default_folder

_LIVE_FLAGS = {
    "autostart": ("false", "Begin the mission at once, instead of waiting for the center's `start` service."),
    "use_sim_time": ("false", "Take the time from /clock."),
}


def live_arguments() -> list[DeclareLaunchArgument]:
    folder = (str(default_folder()), "Folder for the checkpoints from which a restart resumes, or `none`.")
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in (_LIVE_FLAGS | {"checkpoints": folder}).items()
    ]


def live_parameters(context: Any) -> dict[str, str | bool]:
    given = context.launch_configurations
    flags = {name: IfCondition(given[name]).evaluate(context) for name in _LIVE_FLAGS}
    return {**flags, "checkpoints": given["checkpoints"]}


def _end_on_bad_input(event: Any, _: Any) -> Shutdown | None:
    return Shutdown(reason="a node cannot run with these settings") if event.returncode == BAD_INPUT else None


def actions(specs: list[NodeSpec], respawn: bool = False) -> list[Node]:
    """With `respawn`, a node that dies is started again, unless it would only refuse its settings again."""
    on_exit = _end_on_bad_input if respawn else None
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
            on_exit=[Shutdown(reason="the mission is over")] if spec.leads else on_exit,
            respawn=respawn,
            # Time for a shutdown to prevent it.
            respawn_delay=0.1,
        )
        for spec in specs
    ]
