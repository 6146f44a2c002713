"""What a selection is asked: its objective and limits, checked, and read off a design's sums."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxsim.core.arguments import between, one_of, require_instance, unknown_name
from jaxsim.core.errors import ArgumentError
from jaxsim.results.cells import Cell
from jaxsim.results.selection import Limit
from jaxsim.stats.layout import Layout
from jaxsim.studies.grid import Point
from jaxsim.studies.selection.procedure import Reading, variance_of

# The default slack, as a share of its limit.
_SLACK = 0.02


@dataclasses.dataclass(frozen=True)
class Question:
    """A user's question.

    Attributes:
        name: That of the objective.
        objective: An output's place, a parameter's name, or a function of the means and a design.
        sign: 1 to minimise, and −1 to maximise.
    """

    layout: Layout
    name: str
    objective: int | str | Callable[[Any, Point], Any]
    sign: int
    tolerance: float
    limits: tuple[Limit, ...]
    level: float

    @classmethod
    def of(
        cls,
        layout: Layout,
        points: Sequence[Point],
        objective: Any,
        goal: Any,
        tolerance: Any,
        limits: tuple[Limit, ...],
        level: Any,
    ) -> Self:
        """The question that a user's arguments put, about these outputs and designs."""
        name, objective = _objective(objective, layout.names, points)
        if tolerance is None and not isinstance(objective, str):
            raise ArgumentError(
                f"Give a tolerance: the least difference in {name} that is worth finding. The "
                "work grows as 1/tolerance²."
            )
        for limit in limits:
            _require_among("output", limit.output, layout.names)
        sign = 1 if one_of("goal", goal, ("min", "max")) == "min" else -1
        tolerance = 0.0 if tolerance is None else between("tolerance", tolerance)
        return cls(layout, name, objective, sign, tolerance, limits, between("level", level, 0, 1))

    @property
    def limited(self) -> list[int]:
        """The place of each limit's output."""
        return [self.layout.names.index(limit.output) for limit in self.limits]

    def reading(self, cell: Cell, point: Point) -> Reading:
        """What a design's sums say, with signs such that smaller is better."""
        assert cell.tally is not None
        summary, outputs = cell.tally.summary, len(self.layout.names)
        # By the delta method, a group's part in the error of a ratio is (ΣY − mean·Στ) / all the τ.
        residuals = cell.groups[:, -outputs:] - cell.groups[:, 1:-outputs] * summary.mean
        errors = residuals / np.where(summary.lengths == 0, 1, summary.lengths)
        value, slopes = self.linear(cell, point)
        excess = [
            limit.sign * (summary.mean[place] - limit.value)
            for limit, place in zip(self.limits, self.limited, strict=True)
        ]
        variances = variance_of(errors[:, self.limited])
        return Reading(self.sign * value, errors @ slopes, np.array(excess), variances)

    def linear(self, cell: Cell, point: Point) -> tuple[float, np.ndarray]:
        """A design's objective, and its slope in each output."""
        assert cell.tally is not None
        mean, error = cell.tally.summary.mean, cell.tally.summary.stderr
        slopes = np.zeros(len(mean))
        if isinstance(self.objective, str):
            return float(point[self.objective]), slopes
        if isinstance(self.objective, int):
            slopes[self.objective] = 1
            return mean[self.objective], slopes
        value = self._called(mean, point)
        # Differences, and not jax.grad, so that the function may be any Python. The steps are
        # small, so that a positive mean stays positive.
        for place in np.flatnonzero(error > 0):
            moved = mean.copy()
            moved[place] += (step := max(error[place] / 64, abs(mean[place]) * 1e-9))
            slopes[place] = (self._called(moved, point) - value) / step
        return value, slopes

    def _called(self, mean: np.ndarray, point: Point) -> float:
        assert callable(self.objective)
        value = self.objective(self.layout.unflatten(mean), dict(point))
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
            raise ArgumentError(
                f"objective(mean, design) must give one finite number, not {value!r} at {point}."
            )
        return float(value)


def limits_of(at_most: Any, at_least: Any, slack: Any) -> tuple[Limit, ...]:
    """The limits in a user's three dicts."""
    given = {"at_most": at_most, "at_least": at_least, "slack": slack}
    for argument, value in given.items():
        given[argument] = {} if value is None else value
        require_instance(argument, given[argument], Mapping, 'a dict, such as {"wait": 0.5}')
    slacks, limits = given.pop("slack"), []
    for (argument, bounds), sign in zip(given.items(), (1, -1), strict=True):
        for output, value in bounds.items():
            value = between(f"{argument}[{output!r}]", value, -math.inf)
            if not value and output not in slacks:
                raise ArgumentError(f"A limit of 0 needs its slack: slack={{{output!r}: ...}}.")
            own = between(f"slack[{output!r}]", slacks.get(output, _SLACK * abs(value)))
            limits.append(Limit(output, sign, value, own))
    if unused := [name for name in slacks if all(name != limit.output for limit in limits)]:
        raise ArgumentError(f"slack names {unused[0]!r}, which has no limit.")
    return tuple(limits)


def _objective(given: Any, outputs: Sequence[str], points: Sequence[Point]) -> tuple[str, Any]:
    if callable(given):
        return "objective", given
    if given is None:
        if len(outputs) == 1:
            return outputs[0], 0
        raise ArgumentError(
            f"There are {len(outputs)} outputs, so give an objective: the name of one, such as "
            f"{outputs[0]!r}, or of a parameter of the grid, or a function (mean, design)."
        )
    require_instance("objective", given, str, "a name, or a function (mean, design)")
    _require_among("output or parameter", given, [*outputs, *points[0]])
    if given not in points[0]:
        return given, outputs.index(given)
    if given in outputs:
        raise ArgumentError(
            f"{given!r} names both an output and a parameter. Give objective as a function."
        )
    if not all(isinstance(point[given], numbers.Real) for point in points):
        raise ArgumentError(f"The values of {given!r} must be numbers, if it is the objective.")
    return given, given


def _require_among(kind: str, name: Any, valid: Collection[str]) -> None:
    if name not in valid:
        raise unknown_name(kind, name, valid)
