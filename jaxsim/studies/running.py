"""Runs as the parts of a larger study."""

import inspect
import warnings
from typing import Any

import jax

from jaxsim.core.errors import ArgumentError, ReliabilityWarning
from jaxsim.core.keys import GENERATOR
from jaxsim.core.method import Method
from jaxsim.engine.job import Job
from jaxsim.engine.runs.goals import GOALS, Goal
from jaxsim.engine.runs.run import run
from jaxsim.results.estimate import Estimate
from jaxsim.stats.layout import Layout

_USUAL_STEPS, _USUAL_REPLICATIONS = 10**7, 500


def goals_in(options: dict[str, Any]) -> dict[str, Any]:
    """The goals that are set among some options for `run`."""
    return {name: options[name] for name in GOALS if options.get(name) is not None}


def require_run_options(options: dict[str, Any]) -> None:
    """Refuse a name or a goal that `run` would, before any time is spent on a pilot."""
    known = list(inspect.signature(run).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise ArgumentError(f"There is no option {unknown[0]!r}. Those of run: {', '.join(known)}.")
    Goal.of(**goals_in(options) or {"budget": 1}, level=options.get("level", 0.95))


def usual_budget(cost: float, *, capped: bool, shares: int = 1) -> int:
    """The steps for a study that is given no goal, if a replication takes `cost`.

    If `capped`, fewer replications must do where they are very long. `shares` counts the estimates.
    """
    steps = _USUAL_REPLICATIONS * cost
    if capped:
        steps = min(steps, max(10 * _USUAL_STEPS, steps / 4))
    return max(shares * _USUAL_STEPS, round(steps))


def run_quietly(method: Method[Any], **options: Any) -> Estimate:
    """`run`, with the warnings left in the result for the caller to judge or to announce."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        return run(method, **options)


def layout_of(job: Job) -> Layout:
    """The layout of a job's outputs, before it is run."""
    with job.precision():
        return Layout.of(
            jax.eval_shape(lambda: job.method(jax.random.key(0, impl=GENERATOR))).value
        )
