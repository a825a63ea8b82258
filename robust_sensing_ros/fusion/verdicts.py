"""Which robots' sensors are wrong.

A robot is named only if it disagrees with the rest whichever single other robot is left out. With
one faulty robot in the team, a healthy one can therefore be named only by chance, and two robots
that merely disagree are never told apart.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.special import bdtrc, chdtri

from ..arrays import Floats, Ints, apply, lengths, smallest_eigenvalue, trace
from ..ids import padded
from .blocks import Blocks, Comparison, compare, leave_one_out

FALSE_ALARM = 1e-7
"""The chance that one test of one healthy robot fails. The test is repeated every second, all mission long."""
TOLERANCE = 1.5
"""By this factor a healthy robot's variances may exceed its model's."""
POSE_MARGIN = 16.0
"""A pose's error shifts all landmarks alike and does not average out over them, so it is tested at four sigma."""
CONFLICT = 1e-6
"""The chance that a healthy block is in gross conflict with the others of its landmark."""
_OUTLIER = 2e-3  # chance that a healthy block counts as an outlier
_CAP = 1e-4  # no block adds more than this quantile, so that a misread marker or two cannot condemn a sensor
_FEWEST_OUTLIERS = 3
_LEAST_SPREAD, _MOST_SPREAD = 1.2, 4.0  # of a whole team over its model, which is then the yardstick for each robot
_SIGNIFICANT = 1e-3


@dataclass(frozen=True)
class Finding:
    """How one robot compares with others."""

    score: float = 0.0
    """Its disagreement over the most that a healthy robot may show. Above 1 fails."""
    agrees: bool = True
    """It is as close as four healthy robots in five are: a stricter test, for taking it back."""
    spread: float = 1.0
    """Its squared disagreement over what the sensor model expects."""
    compared: int = 0
    outliers: int = 0
    distance: float = 0.0
    """How far off it is (m): the median over the outliers, or over the third of landmarks that fit worst."""
    sigmas: Floats = field(default_factory=lambda: np.zeros(0))
    """The largest standard deviation (m) of each comparison, which tells how small a fault would show."""

    @property
    def fails(self) -> bool:
        return self.score > 1

    def would_show(self, distance: float, dimensions: int) -> bool:
        """Whether an error of even half that size (m) on every landmark would fail the test."""
        strength = (distance / 2 / self.sigmas) ** 2
        clear = int((strength > _limit(dimensions, _OUTLIER)).sum())
        return _score(np.minimum(strength + dimensions, _limit(dimensions, _CAP)), clear, dimensions) > 1


@dataclass(frozen=True)
class Judgement:
    findings: dict[int, Finding]
    named: list[int]
    disputed: list[int]
    """Robots that fail, though nothing shows the fault to be theirs."""
    spread: float
    """The factor on all variances under which the robots were judged."""
    comparison: Comparison | None
    """`leave_one_out` of the blocks of the robots not named, if it was worked out on the way."""


def _limit(freedom: int, chance: float) -> float:
    return TOLERANCE * float(chdtri(freedom, chance))


def _tally(chi_square: Floats, dimensions: int) -> tuple[Floats, int]:
    """The values with the cap applied, and how many are outliers."""
    return np.minimum(chi_square, _limit(dimensions, _CAP)), int((chi_square > _limit(dimensions, _OUTLIER)).sum())


def _score(capped: Floats, outliers: int, dimensions: int) -> float:
    """The worse of two tests: one for a small error on most landmarks, one for a large error on a few."""
    count = len(capped)
    if count == 0:
        return 0.0
    allowed = _FEWEST_OUTLIERS - 1
    while allowed < count and bdtrc(allowed, count, _OUTLIER) > FALSE_ALARM:
        allowed += 1
    return max(float(capped.sum()) / _limit(count * dimensions, FALSE_ALARM), outliers / (allowed + 0.5))


def finding(offsets: Floats, precision: Floats, chi_square: Floats) -> Finding:
    count, dimensions = offsets.shape
    if count == 0:
        return Finding()
    capped, outliers = _tally(chi_square, dimensions)
    worst = np.argsort(chi_square)[-(outliers or -(-count // 3)) :]
    return Finding(
        score=_score(capped, outliers, dimensions),
        agrees=bool(capped.sum() <= chdtri(count * dimensions, 0.2) and outliers <= count // 20),
        spread=float(capped.mean()) / dimensions,
        compared=count,
        outliers=outliers,
        distance=float(np.median(lengths(offsets[worst]))),
        sigmas=smallest_eigenvalue(precision) ** -0.5,
    )


def against(own: Blocks, others: Blocks) -> Finding:
    """How one robot's blocks compare with the estimate from other blocks."""
    matrices, vectors = others.totals()
    return finding(*compare(own, matrices[own.landmark], vectors[own.landmark])[1:])


def judge(blocks: Blocks, comparison: Comparison | None = None) -> Judgement:
    """Set the worst robot aside until the rest agree. `comparison` is `leave_one_out(blocks)`, if at hand.

    Where even those who remain differ by more than the model says, the model is at fault, not the worst
    robot. Everyone is then judged again, by the spread of those who remained.
    """
    aside, rest, findings, comparison = _set_aside(blocks, comparison)
    spreads = [each.spread for each in findings.values() if each.compared]
    spread = min(float(np.median(spreads)), _MOST_SPREAD) if spreads else 1.0
    if spread < _LEAST_SPREAD:
        spread = 1.0
    else:
        blocks = blocks.weighted(1 / spread)
        aside, rest, findings, _ = _set_aside(blocks)
    # With several faults, a healthy robot can be set aside before they are. It then agrees with those who remain.
    named = aside
    if len(aside) > 1:
        named = [robot for robot in aside if _outvoted(blocks.take(blocks.robot == robot), rest)]
    if len(named) >= len(findings):
        named = []
    if named != aside:
        rest = blocks.take(~np.isin(blocks.robot, named))
        comparison = leave_one_out(rest)
        findings = _findings(rest, comparison)
    disputed = [robot for robot, each in findings.items() if each.fails]
    findings |= {robot: against(blocks.take(blocks.robot == robot), rest) for robot in named}
    return Judgement(findings, named, disputed, spread, comparison if spread == 1 else None)


def contradicted(recent: Blocks, blocks: Blocks) -> dict[int, Finding]:
    """The robots whose `recent` blocks fail against the other robots' `blocks`, with any one of those left out.

    Recent sightings are mostly from afar, where a sensor model may fit worse than it does the close sightings
    that make up the blocks. So each robot is measured by the spread of the others' recent sightings.
    """
    result = {}
    for robot in [robot for robot, each in _recent_findings(recent, blocks).items() if each.fails]:
        own, others = recent.robot == robot, blocks.take(blocks.robot != robot)
        spreads = [each.spread for each in _recent_findings(recent.take(~own), others).values() if each.compared]
        weight = 1 / max(float(np.median(spreads or [1.0])), 1.0)
        latest, others = recent.take(own).weighted(weight), others.weighted(weight)
        if (each := against(latest, others)).fails and _outvoted(latest, others):
            result[robot] = each
    return result


def variance_factor(blocks: Blocks, comparison: Comparison) -> float:
    """The variance factor test of a sensor model: by how much the robots disagree more than it allows.

    It is 1 unless the excess is significant, and never less: agreement cannot show the errors that all share.
    Landmarks in gross conflict by the measure of the rest are left out. They show a fault, not the model's fit.
    """
    dimensions, chi_square = blocks.positions.shape[1], comparison.chi_square
    if not len(chi_square):
        return 1.0
    typical = max(float(np.median(chi_square)) / float(chdtri(dimensions, 0.5)), 1.0)
    landmark = blocks.landmark[comparison.checked]
    gross = np.bincount(landmark[chi_square > typical * _limit(dimensions, CONFLICT)], minlength=blocks.landmark_count)
    seen_by = np.bincount(blocks.landmark, minlength=blocks.landmark_count)
    freedom = dimensions * int(np.maximum(seen_by[gross == 0] - 1, 0).sum())
    chi_square = chi_square[gross[landmark] == 0]
    if not len(chi_square) or not freedom:
        return 1.0
    factor = float(np.minimum(chi_square, _limit(dimensions, _CAP)).mean()) / dimensions
    return factor if factor * freedom > chdtri(freedom, _SIGNIFICANT) else 1.0


def _set_aside(
    blocks: Blocks, comparison: Comparison | None = None
) -> tuple[list[int], Blocks, dict[int, Finding], Comparison]:
    """Those set aside, and the blocks, findings and comparison of the rest."""
    aside: list[int] = []
    while True:
        comparison = comparison or leave_one_out(blocks)
        findings = _findings(blocks, comparison)
        if (worst := _culprit(blocks, findings)) is None:
            return aside, blocks, findings, comparison
        aside.append(worst)
        blocks, comparison = blocks.take(blocks.robot != worst), None


def _groups(robot: Ints) -> dict[int, slice]:
    """Where each robot's entries are, given that they stand together."""
    edges = [0, *(np.flatnonzero(np.diff(robot)) + 1).tolist(), len(robot)]
    return {int(robot[first]): slice(first, last) for first, last in pairwise(edges) if last > first}


def _recent_findings(recent: Blocks, blocks: Blocks) -> dict[int, Finding]:
    """How each robot's recent blocks compare with the estimate from the other robots' blocks."""
    matrices, vectors = (total[recent.landmark] for total in blocks.totals())
    scale, groups = trace(matrices), _groups(blocks.robot)
    for robot, which in _groups(recent.robot).items():
        information, shares = _terms(blocks, groups.get(robot, slice(0, 0)), recent.landmark[which])
        matrices[which] -= information
        vectors[which] -= shares
    return _findings(recent, compare(recent, matrices, vectors, scale))


def _terms(blocks: Blocks, which: slice, landmarks: Ints) -> tuple[Floats, Floats]:
    """The information matrices and vectors that one robot's blocks hold on these landmarks; zero for those unseen."""
    place = np.full(blocks.landmark_count, -1)  # the row of zeros below
    place[blocks.landmark[which]] = np.arange(which.stop - which.start)
    rows, size = place[landmarks], which.stop - which.start + 1
    information = padded(blocks.information[which], size).take(rows, axis=0)
    return information, apply(information, padded(blocks.positions[which], size).take(rows, axis=0))


def _findings(blocks: Blocks, comparison: Comparison) -> dict[int, Finding]:
    checked, *parts = comparison
    findings = dict.fromkeys(np.flatnonzero(np.bincount(blocks.robot)).tolist(), Finding())
    for robot, which in _groups(blocks.robot[checked]).items():
        findings[robot] = finding(*(part[which] for part in parts))
    return findings


def _culprit(blocks: Blocks, findings: dict[int, Finding]) -> int | None:
    for robot in sorted((k for k in findings if findings[k].fails), key=lambda k: -findings[k].score):
        own = blocks.robot == robot
        if _outvoted(blocks.take(own), blocks.take(~own)):
            return robot
    return None


def _outvoted(own: Blocks, others: Blocks) -> bool:
    """Whether a robot fails against the others with any one of them left out."""
    matrices, vectors = (total[own.landmark] for total in others.totals())
    scale = trace(matrices)
    groups = _groups(others.robot)
    for which in groups.values():
        information, shares = _terms(others, which, own.landmark)
        _, offsets, _, chi_square = compare(own, matrices - information, vectors - shares, scale)
        d = offsets.shape[1]
        if _score(*_tally(chi_square, d), d) <= 1:
            return False
    return bool(groups)
