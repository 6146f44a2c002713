"""Runs whose answer is a formula in several means, with the goals and checks of any other run."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from jaxsim.core.errors import ReliabilityWarning
from jaxsim.core.keys import derived_seed
from jaxsim.engine.job import Job
from jaxsim.engine.runs.checkpoint import with_saved_tuning
from jaxsim.engine.runs.goals import Goal
from jaxsim.engine.runs.identity import origin_of
from jaxsim.engine.runs.run import Run
from jaxsim.methods.linearised import Linearised
from jaxsim.results.estimate import Estimate, reviewed
from jaxsim.stats.checks import check
from jaxsim.stats.tally import Tally
from jaxsim.studies.running import goals_in, require_run_options, run_quietly, usual_budget
from jaxsim.studies.steady.choice import Choice
from jaxsim.studies.steady.steady_state import choose_method

_PURPOSE = 0x63656E747265
_JOB = ("max_steps", "dtype", "lanes", "memory", "backend")
_PILOT_SHARE, _PILOT_REPLICATIONS = 1 / 30, 48


@dataclasses.dataclass(frozen=True)
class Setting:
    """The arguments that `steady_state` takes beside its model, checked before any pilot."""

    seed: Any
    regeneration: Any
    pilot_budget: Any
    options: dict[str, Any]
    warm_up: Any = None

    def __post_init__(self) -> None:
        require_run_options(self.options)
        derived_seed(self.seed, _PURPOSE)

    def choose(self, model: Any, f: Any, **changes: Any) -> Choice:
        """`choose_method`, with its warnings recorded and not raised."""
        given = {name: getattr(self, name) for name in ("regeneration", "warm_up", "pilot_budget")}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReliabilityWarning)
            return choose_method(
                model, f, seed=self.seed, dtype=self.options.get("dtype"), **given | changes
            )

    def goals(self, cost: float, shares: int = 1) -> dict[str, Any]:
        """The user's, or else a budget for replications of this cost, and so many estimates."""
        return goals_in(self.options) or {"budget": usual_budget(cost, capped=True, shares=shares)}

    def pilot(self, method: Linearised, cost: float, share: float = 1.0) -> Estimate:
        """A short run that is independent of the main one. Each share has a seed of its own."""
        budget = max(
            share * _PILOT_SHARE * self.pilot_budget, min(share, 1) * _PILOT_REPLICATIONS * cost
        )
        how = {name: self.options[name] for name in _JOB if name in self.options}
        seed = derived_seed(self.seed, _PURPOSE + round(100 * share))
        return run_quietly(method, seed=seed, budget=round(budget), progress=False, **how)


@dataclasses.dataclass(frozen=True)
class _RestatedGoal(Goal):
    """A goal whose precision is that of a restated tally."""

    restated: Callable[[Tally], Tally] = dataclasses.field(kw_only=True)

    def next_look(self, tally: Tally | None) -> int | None:
        return super().next_look(self.restated(tally) if tally and self.seeks_precision else tally)


def run_formula(
    method: Linearised,
    setting: Setting,
    goals: dict[str, Any],
    restated: Callable[[Tally], Tally] | None = None,
    negligible: Any = 0.0,
) -> tuple[Estimate, Tally]:
    """The estimate of a centred method's formula, and the tally that it was restated from."""
    restated, option = restated or method.restated, setting.options.get
    where: dict[str, Any] = {name: option(name) for name in ("devices", "executor")}
    how = {name: setting.options[name] for name in _JOB if name in setting.options}
    plain = vars(Goal.of(**goals, level=option("level", 0.95))) | {"negligible": negligible}
    goal = _RestatedGoal(**plain, restated=restated)

    def job_of(method: Linearised) -> Job:
        return Job.of(method, setting.seed, **how, **where)

    def work_on(job: Job) -> Run:
        origin = origin_of(job, job.seeds[0], option("first_replication", 0))
        return Run(job, origin, option("keep_draws", False), goal)

    options = where | {name: option(name) for name in ("checkpoint", "progress")}
    ran = with_saved_tuning(method, job_of, work_on, **options)
    tally = restated(ran._tally)
    notes = (*goal.notes(tally), *check(tally), *reviewed(method, ran._tally))
    return Estimate(tally, notes, _origin=ran._origin), ran._tally
