"""record.json: all that the report shows, rounded to what can be seen of it."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...arrays import eigen
from ...estimation.accuracy import chi_square
from ...files.errors import InputError, shown
from ...files.text import open_text
from ..history import Frame
from ..recorder import Recorder
from .site_drawing import site_drawing

FORMAT = 1
MAX_RECORD_BYTES = 200_000_000

_MAX_POSES = 30_000  # Over all robots.

Record = dict[str, Any]


def make_record(recorder: Recorder, summary: dict[str, Any], landmarks: list[dict[str, Any]]) -> Record:
    source = recorder.mission_file
    history = recorder.history
    snapshot = recorder.snapshot()
    mission = source.mission
    accuracy = source.mission.accuracy
    start, end = (recorder.start, recorder.now) if recorder.start <= recorder.now else (0.0, 0.0)
    finest = min([accuracy.radius, *accuracy.landmarks.values()])
    decimals = max(3, 2 - math.floor(math.log10(finest)))
    # The drawing counts from a point near the work, which keeps its numbers short.
    tracks = recorder.tracks.thinned(min(3000, _MAX_POSES // len(mission.robots)))
    origin = (
        mission.origin[:2]
        if mission.area
        else np.round(next((poses[0][1:3] for poses in tracks.values() if poses), (0.0, 0.0)))
    )
    frames = history.frames.until(end, Frame(snapshot, recorder.links()))
    ids = list(
        dict.fromkeys([row["id"] for row in landmarks] + [name for _, frame in frames for name in frame.snapshot.ids])
    )
    numbers = {name: number for number, name in enumerate(ids)}
    scale = chi_square(accuracy.confidence, mission.dimensions)
    truth = recorder.truth or {}
    rows, errors = snapshot.errors(truth)
    error_of = {snapshot.ids[row]: float(np.linalg.norm(error)) for row, error in zip(rows, errors, strict=True)}

    def local(points: Any, digits: int = decimals) -> list[list[float]]:
        return np.round(np.reshape(points, (-1, 2)) - origin, digits).tolist()

    def ellipses(frame: Frame) -> list[list[float]]:
        """For each landmark: its number, x, y, both semi-axes in plan, the long one's angle, and 1 if on target."""
        values, vectors = eigen(frame.snapshot.covariances[:, :2, :2])
        axes = np.sqrt(np.maximum(values, 0.0) * scale).tolist()
        angles = np.degrees(np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1])) % 180
        columns = (
            frame.snapshot.ids,
            local(frame.snapshot.positions[:, :2]),
            axes,
            angles,
            frame.snapshot.meets_target,
        )
        return [
            [numbers[name], x, y, _short(long), _short(short), round(float(angle)), int(meets)]
            for name, (x, y), (short, long), angle, meets in zip(*columns, strict=True)
        ]

    # No output holds a path of this machine.
    files = {key: Path(source.document[key]).name for key in ("map", "keep_out_mask") if key in source.document}
    as_run = source.document | files
    samples = history.samples.until(end, recorder.sample(snapshot))
    return {
        "format": FORMAT,
        "title": source.path.stem.encode(errors="replace").decode() if source.path else "",
        "mission": yaml.dump(
            as_run, Dumper=_Dumper, default_flow_style=None, sort_keys=False, allow_unicode=True, width=110
        ),
        "radius": accuracy.radius,
        "confidence": accuracy.confidence,
        "protection": accuracy.protection if accuracy.protection < math.inf else None,
        "dimensions": mission.dimensions,
        "decimals": decimals,
        "geo_origin": source.geo_origin,
        "span": [round(start, 3), round(end, 3)],
        "summary": summary,
        "landmarks": [
            row | {"target": accuracy.landmarks.get(row["id"], accuracy.radius), "error": error_of.get(row["id"])}
            for row in landmarks
        ],
        "samples": {
            "time": [round(time, 3) for time, _ in samples],
            **{name: [getattr(sample, name) for _, sample in samples] for name in ("found", "met")},
            **{
                name: [_short(getattr(sample, name)) for _, sample in samples]
                for name in ("median", "worst", "rms_error")
            },
        },
        "robots": [
            {
                "name": robot,
                "scores": [_short(sample.scores[number]) if sample.scores else None for _, sample in samples],
                "changes": [
                    {
                        "time": round(time, 3),
                        "standing": str(verdict.standing),
                        "lost": bool(verdict.lost),
                        "reason": verdict.reason,
                    }
                    for time, verdict in history.changes[robot]
                ],
            }
            for number, robot in enumerate(mission.robots)
        ],
        "drawing": {
            "origin": origin.tolist(),
            "area": local(mission.area or []),
            "keep_out": [local(ring) for ring in mission.keep_out],
            **site_drawing(mission, recorder.covered, origin),
            "ids": ids,
            "truth": [[numbers.get(name, -1), *local(position[:2])[0]] for name, position in truth.items()],
            "tracks": [
                [
                    [round(time, 2), round(x - origin[0], 3), round(y - origin[1], 3), round(yaw, 2)]
                    for time, x, y, yaw in poses
                ]
                for poses in tracks.values()
            ],
            "frames": [
                {
                    "time": round(time, 3),
                    "source": frame.snapshot.source,
                    "links": frame.links,
                    "ellipses": ellipses(frame),
                }
                for time, frame in frames
            ],
        },
    }


def read_record(path: Path) -> Record:
    with open_text(path, MAX_RECORD_BYTES) as stream:
        try:
            record = json.load(stream)
            version = record["format"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError("the file is damaged: it is not a whole record of a run.", path) from None
    if version != FORMAT:
        cause = f"it has format {shown(version)}, and this program reads format {FORMAT}. Update robust_sensing_ros."
        raise InputError(cause, path)
    return record


def _short(value: Any) -> Any:
    """Three significant digits, or None for what is not a number."""
    return None if value is None or math.isnan(value) else float(f"{min(max(value, 0.0), 1e300):.3g}")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True
