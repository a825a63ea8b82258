"""Gazebo as the simulator: the same topics as the built-in one, with robots on wheels behind them."""

from __future__ import annotations

import sys
from contextlib import closing

from ..exit_status import INTERRUPTED
from ..gazebo.classic import ClassicEngine
from ..gazebo.installed import Classic, find_gazebo
from ..gazebo.programs import GazeboError, Programs, Stopped
from ..gazebo.wheeled import Engine, WheeledWorld
from ..gazebo.worlds import write_worlds
from ..results.outputs import prepare_folder
from ..sim.hardware import SimulatedHardware
from .simulator import SimulatorNode
from .support.mission_node import run_node


class GazeboNode(SimulatorNode):
    def __init__(self) -> None:
        super().__init__("gazebo")
        self._window = self.flag("window", False, "Open Gazebo's window.")
        self._gazebo = find_gazebo(self._window)

    def run(self) -> int:
        folder = prepare_folder(prepare_folder(self.out) / "gazebo").absolute()
        write_worlds(self.mission, self._scenario, folder)
        self.get_logger().info(f"starting Gazebo {type(self._gazebo).__name__}; its worlds and its log are in {folder}")
        with closing(Programs(folder, self.start_timeout, lambda: self.stopping)) as programs:
            try:
                world = WheeledWorld(self.mission, self._scenario, self._engine(programs))
            except Stopped:
                return INTERRUPTED
            self._world = world
            self._hardware = SimulatedHardware(self.mission, self._scenario, world, world.ranges)
            return super().run()

    def _engine(self, programs: Programs) -> Engine:
        if isinstance(self._gazebo, Classic):
            return ClassicEngine(self._gazebo, programs, self.mission, len(self._world.landmarks), self._window)
        from .support.gazebo_harmonic import HarmonicEngine  # It needs ros_gz_interfaces.

        return HarmonicEngine(self._gazebo, programs, self, self._window)

    def play(self) -> None:
        try:
            super().play()
        except Stopped:
            pass
        except GazeboError:
            self.recorder.note("Gazebo failed before the mission's end: see gazebo/gazebo.log.")
            raise


def main() -> int:
    return run_node(GazeboNode)


if __name__ == "__main__":
    sys.exit(main())
