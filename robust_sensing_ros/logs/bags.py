"""ROS 2 bags, through rosbags and the converters of the live topics."""

from __future__ import annotations

import heapq
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import Reader

from ..adapters import Converter, Unusable
from ..adapters.wiring import Input, Wiring
from ..files.errors import InputError
from ..mission_file.wiring import absolute, crossed_inputs, type_named
from ..model.messages import Pose
from ..model.mission import Mission
from ..model.pose_buffer import POSE_TIMING
from .bag_types import types_of
from .log import Log
from .stamped import StampedStore


class _Bag:
    """One open bag, and which robot takes which of its topics."""

    def __init__(self, path: Path, reader: Any, wiring: Mapping[str, Wiring]) -> None:
        self.path = path
        self._reader = reader
        self.types: dict[str, str] = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        self.takers: dict[str, list[tuple[str, Input]]] = {}
        self._newest: dict[str, float] = {}
        named = [robot for robot in wiring if re.match(rf"{robot}($|[^A-Za-z0-9])", path.name)]
        owner = max(named, key=len, default=next(iter(wiring)) if len(wiring) == 1 else None)
        for robot, wires in wiring.items():
            for source in wires.inputs:
                topics = [absolute(source.topic, robot)] if owner in (None, robot) or source.topic[0] != "/" else []
                if robot == owner:
                    topics.append(f"/{source.topic}")
                if topic := next((topic for topic in topics if topic in self.types), None):
                    self._take(topic, robot, source)
        for takers in self.takers.values():
            for fault in crossed_inputs({robot: wiring[robot] for robot, _ in takers}):
                raise InputError(f"{fault} Or give a folder with a bag named after each robot.", path)

    def _take(self, topic: str, robot: str, source: Input) -> None:
        found = self.types[topic]
        if found == source.message_type:
            self.takers.setdefault(topic, []).append((robot, source))
        elif source.role in ("pose", "detector"):
            kind = type_named(found, source.role)
            fix = f"Write `ros: {{{source.role}: {{type: {kind}}}}}`" if kind else f"Correct ros.{source.role}.topic"
            raise InputError(f"{topic} holds {found}, but {robot} expects {source.message_type}. {fix}.", self.path)

    def messages(self) -> Iterator[tuple[int, _Bag, str, Any]]:
        """When each was recorded, this bag, its topic, and the message, which is None if it is damaged."""
        with _reading(self.path):
            wanted = [each for each in self._reader.connections if each.topic in self.takers]
            stores = {each.id: types_of(each) for each in wanted}
            for connection, recorded, raw in self._reader.messages(wanted) if wanted else ():
                try:
                    message = stores[connection.id].deserialize_cdr(raw, connection.msgtype)
                except Exception:  # rosbags lets the errors of struct, numpy and the codecs through.
                    message = None
                yield recorded, self, connection.topic, message

    def check_clock(self, robot: str, time: float) -> None:
        """Sorting by stamp would shuffle two runs into each other, and place sightings by the wrong one."""
        newest = max(self._newest.get(robot, -math.inf), time)
        self._newest[robot] = newest
        if time < newest - POSE_TIMING.history:
            cause = f"the stamps of {robot}'s poses jump back from {newest:.1f} s to {time:.1f} s"
            raise InputError(f"{cause}. Cut the bag there, with `ros2 bag convert`.", self.path)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rosbags' own, and those of SQLite and the decompressors
        fix = "A recording that was cut off can be mended with `ros2 bag reindex` or `mcap recover`."
        raise InputError(f"this cannot be read as a ROS 2 bag: {str(error).rstrip('.')}. {fix}", path) from None


def open_bags(path: Path, paths: list[Path], mission: Mission, wiring: Mapping[str, Wiring]) -> Log:
    store = StampedStore(path, mission)
    converters = {name: Converter(wiring[name], robot.sensor) for name, robot in mission.robots.items()}
    with ExitStack() as stack:
        bags = []
        for each in paths:
            with _reading(each):
                reader = stack.enter_context(Reader(each))
            bags.append(_Bag(each, reader, wiring))
        for _, bag, topic, message in heapq.merge(*(bag.messages() for bag in bags), key=lambda entry: entry[0]):
            for robot, source in bag.takers[topic]:
                try:
                    if message is None:
                        raise Unusable("they are damaged")
                    readings = converters[robot].convert(source, message)
                except Unusable as error:
                    store.leave_out(robot, topic, error)
                    continue
                except AttributeError as error:
                    cause = f"{topic} has another definition of {source.message_type} than ROS 2 Jazzy's"
                    raise InputError(f"{cause}: it lacks the field {error.name!r}.", bag.path) from None
                for reading in readings:
                    if isinstance(reading, Pose):
                        bag.check_clock(robot, reading.time)
                    store.add(robot, topic, reading)
    mounts = {robot: each.stated_mount for robot, each in converters.items() if each.stated_mount}
    return store.log(_missing_topics(bags, wiring), mounts)


def _missing_topics(bags: list[_Bag], wiring: Mapping[str, Wiring]) -> Iterator[str]:
    taken = {taker for bag in bags for takers in bag.takers.values() for taker in takers}
    types = {topic: kind for bag in bags for topic, kind in bag.types.items()}
    for robot, wires in wiring.items():
        for source in wires.inputs:
            if source.role in ("pose", "detector") and (robot, source) not in taken:
                usable = [f"{topic} ({kind})" for topic in types if (kind := type_named(types[topic], source.role))]
                usable.sort(key=lambda text: (not text.startswith(f"/{robot}/"), text))
                offer = f" For ros.{source.role} there is {', '.join(usable[:4])}." if usable else ""
                yield f"The log has nothing on {absolute(source.topic, robot)} for {robot}.{offer}"
