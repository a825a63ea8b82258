"""What each command does. Each takes its parsed arguments and returns the exit status."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..agents.messages import Message, Pose
from ..formats.errors import InputError
from ..formats.examples import find_mission
from ..formats.logs import open_log
from ..formats.mission import load_mission
from ..formats.outputs import prepare_folder, write_outputs
from ..formats.record import Recorder
from ..formats.report import closing_words, words, write_report
from .main import INTERRUPTED
from .progress import Progress
from .signals import caught_signals

Steps = Iterator[tuple[float, list[Message]]]


def check(args: Namespace) -> int:
    mission_file = load_mission(find_mission(args.mission))
    mission, accuracy = mission_file.mission, mission_file.mission.accuracy
    print(f"{args.mission} is a valid mission.")
    print(f"Robots: {words.listing(list(mission.robots))}.")
    print(f"Target: {words.length(accuracy.radius)} at {words.percent(accuracy.confidence)} confidence.")
    print(f"Consensus: {mission.consensus}. Planner: {mission.planner}. Fingerprint: {mission.fingerprint}.")
    try:
        mission_file.require_simulation()
    except InputError as error:
        print(f"It cannot be simulated as it is. {error}")
    return 0


def simulate(args: Namespace) -> int:
    from ..sim.simulation import Simulation

    mission_file = load_mission(find_mission(args.mission))
    if args.seed is not None:
        mission_file = mission_file.with_seed(args.seed)
    scenario = mission_file.require_simulation()
    folder = prepare_folder(args.out)
    simulation = Simulation(mission_file.mission, scenario)
    world = simulation.world
    recorder = Recorder(mission_file, world.landmarks)

    def steps() -> Steps:
        while not simulation.over:
            time = world.time
            for robot, pose in world.poses.items():
                recorder.track(time, robot, *pose.tolist())
            yield time, simulation.step()
        if world.time >= scenario.time_limit and not recorder.summary()["complete"]:
            recorder.note(f"The simulation reached its time_limit of {scenario.time_limit:g} s.")

    summary = _record(steps(), recorder, folder, Progress())
    return INTERRUPTED if summary is None else 0 if summary["complete"] else 1


def replay(args: Namespace) -> int:
    path = find_mission(args.mission)
    mission_file = load_mission(path)
    folder = prepare_folder(args.out)
    if args.ros:
        from .run import replay_over_ros

        return replay_over_ros(args.log, path, folder, args.speed)
    from ..sim.replay import replay as replay_steps

    print(f"Reading {args.log}", file=sys.stderr, flush=True)
    log = open_log(args.log, mission_file.mission)
    recorder = Recorder(mission_file, log.truth)
    for note in log.notes:
        recorder.note(note)

    def steps() -> Steps:
        for time, inputs, said in replay_steps(mission_file.mission, log):
            for robot, reading in inputs:
                if isinstance(reading, Pose):
                    recorder.track(reading.time, robot, reading.position[0], reading.position[1], reading.yaw)
            yield time, said

    summary = _record(steps(), recorder, folder, Progress(log.duration, args.speed or math.inf))
    return INTERRUPTED if summary is None else 0


def run(args: Namespace) -> int:
    from .run import run as run_nodes

    args.mission = str(find_mission(args.mission))
    load_mission(args.mission).require_simulation()
    prepare_folder(args.out)
    return run_nodes(args)


def report(args: Namespace) -> int:
    write_report(args.folder)
    print(closing_words(args.folder))
    return 0


def _record(steps: Steps, recorder: Recorder, folder: Path, progress: Progress) -> dict[str, Any] | None:
    """Take steps to the end or to Ctrl-C, and write what there is in any case. The summary, or None after Ctrl-C."""
    with caught_signals() as signals:
        stopped = True
        try:
            with progress:
                for time, said in steps:
                    for message in said:
                        recorder.observe(time, message)
                    progress.advance(time, said, signals)
                    if signals:
                        break
                else:
                    stopped = False
        finally:
            if stopped:
                recorder.note("The run was stopped before its end.")
            summary = write_outputs(recorder, folder)
    print(closing_words(folder))
    return None if stopped else summary
