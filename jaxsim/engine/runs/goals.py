"""When a run ends. A goal reads only the replications so far, so the hardware has no say."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxsim.core.arguments import between, whole_number
from jaxsim.core.errors import ArgumentError
from jaxsim.core.method import Method
from jaxsim.stats.checks import faults, listed, varies
from jaxsim.stats.layout import Layout
from jaxsim.stats.tally import Tally

GOALS = ("replications", "budget", "half_width", "relative_half_width")
MOST_REPLICATIONS = 2**63
# A precision goal with no limit of its own gives up after this many steps.
DEFAULT_BUDGET = 10**9
_FIRST_LOOK = 1000
_GROWTH = 1.25
# A run may stop once it has this many replications for each unit of squared skewness.
_SKEWNESS_GUARD = 100
# An output that has not varied in this many steps no longer keeps a run going.
_CONSTANT_AFTER = 10**7


@dataclasses.dataclass(frozen=True)
class Goal:
    """Stop at the first of: a number of replications, a budget of steps, or a precision.

    The precision is looked at on a fixed ladder of sample sizes, each a quarter above the last.
    Skewed output looks precise just when it has missed its rare large values. So a narrow
    interval is not enough: it must also pass the checks, with a margin for skewness.
    """

    replications: int | None = None
    budget: int | None = None
    half_width: float | None = None
    relative_half_width: float | None = None
    level: float = 0.95
    # An output below this size needs only the precision that one of this size would.
    negligible: Any = 0.0

    @classmethod
    def of(
        cls,
        replications: Any = None,
        budget: Any = None,
        half_width: Any = None,
        relative_half_width: Any = None,
        level: Any = 0.95,
    ) -> "Goal":
        """A goal from a user's arguments, checked."""
        if replications is not None:
            replications = whole_number("replications", replications, 1, MOST_REPLICATIONS)
        if budget is not None:
            budget = whole_number("budget", budget)
        if half_width is not None:
            half_width = between("half_width", half_width)
        if relative_half_width is not None:
            relative_half_width = between("relative_half_width", relative_half_width)
        if replications is None and budget is None:
            if half_width is None and relative_half_width is None:
                raise ArgumentError(
                    "Say when to stop: give replications=, budget= (in steps), half_width= or "
                    "relative_half_width=."
                )
            budget = DEFAULT_BUDGET
        level = between("level", level, 0, 1)
        return cls(replications, budget, half_width, relative_half_width, level)

    def for_method(self, method: Method[Any]) -> "Goal":
        """The goal, allowing for the sizes that a method takes to be negligible."""
        if (sizes := method.negligible()) is None:
            return self
        return dataclasses.replace(self, negligible=Layout.of(sizes).vector(sizes, "negligible"))

    @property
    def seeks_precision(self) -> bool:
        """Whether there is a target for the interval's width."""
        return self.half_width is not None or self.relative_half_width is not None

    def next_look(self, tally: Tally | None) -> int | None:
        """The number of replications at which to ask again, or None if the run is over."""
        count, most = tally.count if tally else 0, self.replications or MOST_REPLICATIONS
        if count >= most or (tally and self.budget and tally.steps >= self.budget):
            return None
        if not self.seeks_precision:
            return most
        look = _FIRST_LOOK
        while look < count:
            look = math.ceil(look * _GROWTH)
        if tally and look == count:
            if self._narrow(tally).all() and self._sound(tally).all():
                return None
            look = math.ceil(look * _GROWTH)
        return min(look, most)

    def done(self, tally: Tally) -> float:
        """The share of the work that is done, as far as can be told."""
        shares = [tally.count / (self.replications or math.inf)]
        shares.append(tally.steps / (self.budget or math.inf))
        if self.seeks_precision and tally.count > 1:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                ratio = self._target(tally) / tally.summary.half_width(self.level)
                guard = tally.count / (_SKEWNESS_GUARD * tally.summary.skewness**2)
                share = np.fmin(ratio**2, guard)[varies(tally)]
            shares.append(float(np.nan_to_num(share).min()) if share.size else 0.0)
        return min(max(shares), 1.0)

    def notes(self, tally: Tally) -> list[str]:
        """A warning, if the run ended short of its precision."""
        if not self.seeks_precision:
            return []
        limit = f"after {tally.count:,} replications and {tally.steps:,} steps"
        if (wide := ~self._narrow(tally)).any():
            advice = "Raise budget= or replications=."
            near_zero = np.abs(tally.summary.mean) <= 2 * tally.summary.half_width(self.level)
            if self.half_width is None and (near_zero & wide).any():
                advice = "The mean may be 0, which no relative target can reach: use half_width=."
            return [
                f"The precision target was missed for {listed(tally, wide)}: the run stopped at "
                f"its limit, {limit}. {advice}"
            ]
        if (doubtful := ~self._sound(tally)).any():
            return [
                f"The precision target may have been missed for {listed(tally, doubtful)}: the "
                f"interval is narrow enough, but the run stopped at its limit, {limit}, before "
                "that width could be trusted. Raise budget= or replications=."
            ]
        return []

    def _target(self, tally: Tally) -> np.ndarray:
        """With both kinds of target, meeting either is enough."""
        size = np.maximum(np.abs(tally.summary.mean), self.negligible)
        return np.maximum(self.half_width or 0, (self.relative_half_width or 0) * size)

    def _narrow(self, tally: Tally) -> np.ndarray:
        target = self._target(tally)
        return (tally.summary.half_width(self.level) <= target) & (target > 0) | tally.summary.void

    def _sound(self, tally: Tally) -> np.ndarray:
        symmetric = tally.count >= _SKEWNESS_GUARD * tally.summary.skewness**2
        constant = ~varies(tally) & (tally.steps >= _CONSTANT_AFTER)
        slight = tally.summary.void | (np.abs(tally.summary.mean) < self.negligible)
        return (symmetric & ~faults(tally).any(axis=0)) | constant | slight
