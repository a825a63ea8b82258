"""The log player: a recorded log out, as the robots' own poses and sightings."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import Any

from ..agents.messages import Pose
from ..formats.errors import InputError
from ..formats.logs import open_log
from ..formats.record import Recorder
from .base import LOSSLESS, run_node
from .conductor import Conductor

_LONGEST_WAIT = 10.0
"""Seconds of a gap in the log that are stepped through. The rest of it is skipped."""


class PlayerNode(Conductor):
    def __init__(self) -> None:
        super().__init__("player", "replay")
        path = self.text("log", "", "Path of the log: anything that `robust-sensing replay` reads.")
        if not path:
            raise InputError("the parameter `log` is not set: give it the path of a log")
        self._log = open_log(path, self.mission)
        self.duration = self._log.duration
        self.recorder = Recorder(self.mission_file, self._log.truth)
        for note in self._log.notes:
            self.recorder.note(note)

    def play(self) -> None:
        rate, entries = self.mission.rate, iter(self._log)
        upcoming, last_entry, step = next(entries, None), 0.0, 0
        while not self.stopping.is_set():
            if upcoming is not None and step / rate - last_entry > _LONGEST_WAIT:
                step = max(step, math.floor(upcoming[1].time * rate))
            now, room = step / rate, LOSSLESS.depth
            while upcoming is not None and upcoming[1].time <= now and room:
                robot, reading = upcoming
                self.feed(robot, reading)
                if isinstance(reading, Pose):
                    x, y = reading.position[:2].tolist()
                    self.recorder.track(reading.time, robot, x, y, reading.yaw)
                upcoming, last_entry, room = next(entries, None), now, room - 1
            self.tick(now)
            if upcoming is None and self.ending.settled(now):
                return
            # A burst that would overflow the queues is spread over several ticks of the same time.
            step += room > 0

    def exit_status(self, summary: Mapping[str, Any]) -> int:
        return 0


def main() -> int:
    return run_node(PlayerNode)


if __name__ == "__main__":
    sys.exit(main())
