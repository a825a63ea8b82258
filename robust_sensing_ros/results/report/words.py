"""A run's result in words, for the report and the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


def length(metres: float) -> str:
    if metres >= 999.5:
        return f"{metres / 1000:.3g} km"
    return (
        f"{metres:.3g} m"
        if metres >= 0.1
        else f"{metres * 100:.3g} cm"
        if metres >= 0.01
        else f"{metres * 1000:.3g} mm"
    )


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def percent(share: float) -> str:
    return f"{100 * share:.8g} %"


def listing(names: Sequence[str], most: int = 8) -> str:
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def result(summary: dict[str, Any], radius: float | None, confidence: float) -> str:
    """One sentence. `radius` is None when the landmarks' targets differ."""
    found = summary["landmarks"]
    met = summary["meet_target"]
    target = "the target accuracy" if radius is None else f"the target of {length(radius)}"
    if found == 0:
        outcome = "no landmark was found"
    else:
        if found == 1:
            count = "the one landmark found " + ("meets" if met else "misses")
        else:
            count = f"all {found:,}" if met == found else f"{met:,} of the {found:,}"
            count += f" landmarks found {'meets' if met == 1 else 'meet'}"
        outcome = f"{count} {target} at {percent(confidence)} confidence"
    state = "is complete" if summary["complete"] else "is incomplete"
    clauses = [f"The survey {state} after {duration(summary['mission_time'])}: {outcome}"]
    disputed = [verdict["robot"] for verdict in summary["verdicts"] if verdict["standing"] == "disputed"]
    for names, what in ((summary["unreliable"], "unreliable"), (disputed, "in dispute"), (summary["lost"], "lost")):
        if names:
            clauses.append(f"{listing(names)} {'is' if len(names) == 1 else 'are'} {what}")
    if not summary["certified"]:
        clauses.append("the map is not certified")
    elif not summary["unreliable"] and not disputed:
        clauses.insert(1, "no robot is marked unreliable")
    return "; ".join(clauses) + "."


def against_truth(score: dict[str, Any] | None) -> str:
    """A sentence on the score, or nothing where no truth is known."""
    if not score:
        return ""
    parts = []
    if score["scored"]:
        parts.append(f"the RMS error is {length(score['rms_error'])} and the largest {length(score['max_error'])}")
        parts.append(f"{score['inside_95']:,} of {score['scored']:,} landmarks lie inside their 95 % ellipse")
    if score["missed"]:
        parts.append(f"the team missed {listing(score['missed'])}")
    return f"Against the true positions, {'; '.join(parts)}." if parts else ""
