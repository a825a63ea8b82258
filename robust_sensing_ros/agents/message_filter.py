"""The checks that every message passes before an agent uses it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ..model.messages import Broadcast, Message, TeamMap
from ..model.mission import CENTER, Mission
from .validation import BadMessage, check

_TAKEOVER = 2.0  # s of silence after which a new process may speak under a name
_LATE = 3.0  # s after which a message can no longer be a straggler of a process that has ended
_SHOWN = 10.0  # s for which a refusal stays among the problems
_MOST_NAMES = 200  # strangers are counted by name, so there must be a limit
_FAR_BEHIND = 10_000


@dataclass
class _Speaker:
    boot: int
    sequence: int
    heard: float
    rival: int | None = None  # the boot of another process that has used the name
    rival_since: float = 0.0
    twin: bool = False  # both have been heard for long enough to be alive together


class MessageFilter:
    """Refuses, counts and explains bad messages: malformed, stale, a stranger's or a twin's."""

    def __init__(self, mission: Mission, name: str) -> None:
        self.dropped: Counter[str] = Counter()
        self._mission, self._name = mission, name
        self._speakers: dict[tuple[str, type], _Speaker] = {}
        self._problems: dict[str, tuple[float, str]] = {}

    def admit(self, time: float, message: Message, use: Callable[[Message], None]) -> None:
        """Pass a good message to `use`, which may still refuse it by raising `BadMessage`."""
        name = self._name
        try:
            if isinstance(message, Broadcast):
                name = message.sender.name
                self._check_sender(message)
            check(message, self._mission)
            if not isinstance(message, Broadcast) or self._is_next(time, message):
                use(message)
        except BadMessage as error:
            self.refuse(time, name, f"{type(message).__name__} refused: {error}")

    def refuse(self, time: float, name: str, reason: str | None = None) -> None:
        """Count a message against its sender. With a reason, it is a problem that the operator should see."""
        name = name[:64] if name in self.dropped or len(self.dropped) < _MOST_NAMES else "others"
        self.dropped[name] += 1
        if reason is not None:
            self._problems[name] = (time, f"{name}: {reason}")

    def problems(self, time: float) -> list[str]:
        return [text for when, text in self._problems.values() if time - when < _SHOWN]

    def _check_sender(self, message: Broadcast) -> None:
        sender = message.sender
        if sender.name not in ((CENTER,) if isinstance(message, TeamMap) else self._mission.robots):
            raise BadMessage("the sender is not of this mission")
        if sender.mission != self._mission.fingerprint:
            raise BadMessage("the sender runs another mission's settings; give every node the same mission file")

    def _is_next(self, time: float, message: Broadcast) -> bool:
        sender = message.sender
        key = (sender.name, type(message))
        speaker = self._speakers.get(key)
        if speaker is None:
            self._speakers[key] = _Speaker(sender.boot, sender.sequence, time)
            return True
        # A number far behind means that the last one was corrupt. It must not shut its sender out for good.
        if sender.boot == speaker.boot and sender.sequence > speaker.sequence - _FAR_BEHIND:
            if sender.sequence <= speaker.sequence:
                self.refuse(time, sender.name)
                return False
            speaker.sequence, speaker.heard = sender.sequence, time
            return True
        if time - speaker.heard > (self._mission.patience if speaker.twin else _TAKEOVER):
            self._speakers[key] = _Speaker(sender.boot, sender.sequence, time, speaker.boot, time)
            return True
        if speaker.rival != sender.boot:
            speaker.rival, speaker.rival_since = sender.boot, time
        if speaker.heard - speaker.rival_since > _LATE:
            speaker.twin = True
            raise BadMessage("two processes use this name; only the first is heard")
        self.refuse(time, sender.name)
        return False
