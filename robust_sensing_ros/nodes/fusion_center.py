"""The fusion center node: everyone's evidence in, the certified map and the verdicts out."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..agents.agent import State
from ..agents.center import CenterAgent
from ..agents.messages import Belief, Evidence, Message, TeamMap
from ..agents.mission import CENTER
from ..formats.mission import MissionFile
from ..formats.outputs import prepare_folder, write_outputs
from ..formats.record import Recorder
from ..formats.report import closing_words
from .agent import AgentNode
from .base import FAILED, run_node


class _Scribe:
    """Keeps the output folder up to date. Only its own thread touches the recorder, so a slow disk delays no step."""

    def __init__(self, mission_file: MissionFile, folder: Path, period: float) -> None:
        self.folder = folder
        self.problems: list[str] = []
        self._recorder, self._period = Recorder(mission_file), period
        self._fingerprint = mission_file.mission.fingerprint
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._start: float | None = None
        self._written, self._final = -math.inf, False

    def note(self, now: float, messages: Sequence[Message]) -> None:
        if self._start is None:
            self._start = now
        if messages:
            self._thread.submit(self._record, now - self._start, messages).add_done_callback(self._check)

    def close(self) -> None:
        self._thread.submit(self._write).add_done_callback(self._check)
        self._thread.shutdown()

    def _record(self, time: float, messages: Sequence[Message]) -> None:
        for message in messages:
            self._recorder.observe(time, message)
            if isinstance(message, Evidence):
                if message.sender.mission == self._fingerprint and message.pose.shape == (3,):
                    self._recorder.track(time, message.sender.name, *message.pose.tolist())
            elif isinstance(message, TeamMap) and message.ids:
                due = abs(time - self._written) >= self._period
                if due or message.phase.final != self._final:
                    self._written, self._final = time, message.phase.final
                    self._write()

    def _write(self) -> None:
        write_outputs(self._recorder, self.folder)
        self.problems = []

    def _check(self, work: Future[None]) -> None:
        if error := work.exception():
            self.problems = [f"cannot write {self.folder}: {error}"]


class FusionCenterNode(AgentNode):
    def __init__(self) -> None:
        super().__init__("fusion_center")
        self._autostart = self.autostart_parameter()
        out = self.text("out", "", "Folder for the map and the report. Empty: write nothing.")
        period = self.number("write_period", 30.0, 1.0, 86400.0, "Seconds between updates of the output folder.")
        self._scribe = _Scribe(self.mission_file, prepare_folder(out), period) if out else None
        self.listen_to_orders()
        self.listen_to_agents(Evidence, f"{self.team}/evidence", senders=len(self.mission.robots))
        if self._scribe:
            self.listen_to_agents(Belief, f"{self.team}/beliefs", senders=len(self.mission.robots))
        self.says(TeamMap, f"{self.team}/map")
        self._phase = ""
        self.begin(CENTER)

    def make_agent(self, boot: int, checkpoint: State | None) -> CenterAgent:
        return CenterAgent(self.mission, boot, started=self._autostart, resume=checkpoint)

    def think(self, now: float, inbox: list[Message]) -> Sequence[Message]:
        said = super().think(now, inbox)
        if self._scribe:
            self._scribe.note(now, [*inbox, *said])
        for message in said:
            if isinstance(message, TeamMap) and message.phase != self._phase and self.mode == "live":
                self._phase = message.phase
                self.get_logger().info(f"the mission is {message.phase}")
        return said

    def problems(self) -> list[str]:
        return super().problems() + (self._scribe.problems if self._scribe else [])

    def run(self) -> int:
        try:
            super().run()
        finally:
            if self._scribe:
                self._scribe.close()
        if self._scribe is None:
            return 0
        if self._scribe.problems:
            print(f"error: {self._scribe.problems[0]}", file=sys.stderr)
            return FAILED
        print(closing_words(self._scribe.folder), flush=True)
        return 0


def main() -> int:
    return run_node(FusionCenterNode)


if __name__ == "__main__":
    sys.exit(main())
