"""One call from a model to the derivatives of its steady-state mean."""

import dataclasses
import functools
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim.core.arguments import one_of, require_function
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.trees import Tree
from jaxsim.finite.chain import FiniteChain
from jaxsim.mcmc.target import Sampler
from jaxsim.methods.derivatives.stencil import Stencil
from jaxsim.methods.linearised import Linearised
from jaxsim.models.model import identity
from jaxsim.networks.network import Network
from jaxsim.results.estimate import Estimate, announced
from jaxsim.stats.layout import Layout
from jaxsim.studies.derivatives import differences, networks, unbiased
from jaxsim.studies.derivatives.family import Family
from jaxsim.studies.derivatives.matrices import against_the_matrix
from jaxsim.studies.derivatives.unbiased import Plan
from jaxsim.studies.formulas import Setting, run_formula
from jaxsim.studies.running import run_quietly
from jaxsim.studies.steady.steady_state import SteadyStateEstimate

_ESTIMATORS = ("auto", "pathwise", "likelihood_ratio", "difference")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GradientEstimate(SteadyStateEstimate):
    """Derivatives, by the names of their parameters, and how they were found.

    Attributes:
        estimator: "pathwise", "likelihood_ratio" or "difference". `method` names what it ran on.
        step: For a difference, each parameter's step h. Otherwise None.
        bias: The size of the bias that a difference may leave, as the run estimates it, with the
            structure of `mean`. It is 0 for the other estimators. A warm-up's is not included.
    """

    _kind = "gradient"

    estimator: str
    step: dict[str, Tree] | None
    bias: dict[str, Tree]

    def _paragraphs(self) -> list[str]:
        line = f"Estimator: {self.estimator}, which adds no bias."
        if self.step is not None:
            steps = Layout.of(self.step)
            sizes = zip(steps.names, steps.vector(self.step, "step"), strict=True)
            listed = textwrap.shorten(", ".join(f"{h:.3g} in {name}" for name, h in sizes), 160)
            worst = self._tally.layout.vector(self.bias, "bias").max()
            line = f"Estimator: difference, with a step of {listed}. Its bias may be {worst:.1g}."
        return [*super()._paragraphs(), textwrap.fill(line, 88)]


def gradient(
    chain: Any,
    f: Callable[[Tree], Tree] | None = None,
    *,
    wrt: Sequence[str] | Mapping[str, Tree],
    seed: Any,
    estimator: str = "auto",
    step: float | Mapping[str, float] | None = None,
    regeneration: Any = None,
    warm_up: float | None = None,
    pilot_budget: float = 3e7,
    **options: Any,
) -> GradientEstimate:
    """The derivative of the steady-state mean of f in each of some parameters, with intervals.

    It takes the pathwise derivative if step and f are continuous in the parameters, and likelihood
    ratios for an MCMC target or a matrix. Neither adds a bias, and each serves many parameters in
    one run. Otherwise it takes a coupled difference, which costs four runs for each parameter, and
    estimates the bias that is left. Read the result's `estimator`, `assumptions` and `bias`.

    Args:
        chain: A Chain whose `params` is a dict, or a Network. Or a function of keywords that
            builds a FiniteChain or a SemiMarkovChain.
        f: As for `steady_state`.
        wrt: The names of the parameters. Or a dict of names and the values at which to
            differentiate, as a function needs. A parameter may be an array.
        seed: As for `run`.
        estimator: "pathwise", "likelihood_ratio" or "difference", to insist on one. It is an
            error if that one is not valid.
        step: The step of a difference, if one is taken: a number, or a dict with one for each
            name. By default it starts at 5% of each value, and a pilot shortens it as needed.
        regeneration: As for `steady_state`. The pathwise derivative finds its own.
        warm_up: As for `steady_state`.
        pilot_budget: As for `steady_state`.
        options: Passed to `run`. Goals are for the derivatives themselves.

    Returns:
        An Estimate whose `mean[name]` has f's structure, with the parameter's axes last.

    >>> queue = js.models.mm1(load=0.5)
    >>> slope = js.gradient(queue.chain, lambda wait: wait, wrt=["load"], seed=0)
    >>> slope.estimator, round(slope.mean["load"], 1)
    ('pathwise', 4.0)

    Source: for likelihood ratios over cycles, Glynn (1990).
    """
    setting = Setting(seed, regeneration, pilot_budget, options, warm_up)
    family = Family.of(chain, wrt)
    plan = planned(family, f, setting, estimator, step)
    method, choice, steps = plan.method, plan.choice, None
    if isinstance(method, Stencil):
        steps = family.wrt.unflatten(method.formula.widths)  # type: ignore[attr-defined]
        estimate, bias = _run_difference(method, family, setting, choice.cost)
    else:
        goals = setting.goals(choice.cost)
        if isinstance(method, Linearised):
            estimate = run_formula(method, setting, goals)[0]
        else:
            estimate = run_quietly(method, seed=seed, **options | goals)
        bias = np.zeros(len(estimate.names))
    doubts = *choice.warnings, *estimate.warnings, *against_the_matrix(family, f, estimate, bias)
    return announced(
        GradientEstimate._of(
            estimate,
            choice,
            tuple(dict.fromkeys(doubts)),
            reason=f"{plan.reason} {choice.reason}",
            assumptions=f"{plan.assumptions} {choice.assumptions}".strip(),
            estimator=plan.estimator,
            step=steps,
            bias=estimate._shaped(bias),
        )
    )


def planned(
    family: Family, f: Any, setting: Setting, estimator: str = "auto", step: Any = None
) -> Plan:
    """The estimator that is asked for, or else the best that is valid."""
    one_of("estimator", estimator, _ESTIMATORS)
    if isinstance(family.make(family.values), Network):
        networks.require_differentiable(family)
    elif f is None:
        f = identity
    if f is not None:
        require_function("f", f, "of the state")
    name, attempt = _unbiased_for(family.model)
    if estimator not in ("auto", "difference", name):
        raise ArgumentError(
            f"estimator={estimator!r} does not apply to this kind of model. Leave it out, or use "
            f"{name!r}."
        )
    if estimator == "difference":
        found: Plan | str = "A difference was asked for."
    else:
        found = attempt(family, f, setting)
    if isinstance(found, Plan):
        return found
    if estimator not in ("auto", "difference"):
        raise ModelError(f'{found} Use estimator="difference".')
    plan = differences.difference(family, f, setting, step)
    return dataclasses.replace(plan, reason=f"{found} {plan.reason}")


def _unbiased_for(model: Any) -> tuple[str, Callable[..., Plan | str]]:
    if isinstance(model, Sampler):
        return "likelihood_ratio", unbiased.target_score
    if isinstance(model, FiniteChain):
        return "likelihood_ratio", unbiased.cycle_score
    if isinstance(model, Network) or model.continuous:
        return "difference", lambda *_: "In continuous time, the order of events can change."
    return "pathwise", unbiased.pathwise


def _run_difference(
    stencil: Stencil, family: Family, setting: Setting, cost: float
) -> tuple[Estimate, np.ndarray]:
    special: dict[str, Any] = {}
    if isinstance(family.model, Network):
        special["restated"] = functools.partial(networks.restated, stencil)
        special["negligible"] = networks.negligible(stencil, family)
    estimate, ran = run_formula(
        stencil, setting, setting.goals(cost, len(family.vector)), **special
    )
    verdict = differences.judged(stencil, ran)
    warnings = (*differences.bias_warning(ran, verdict), *estimate.warnings)
    return dataclasses.replace(estimate, warnings=warnings), verdict.bias
