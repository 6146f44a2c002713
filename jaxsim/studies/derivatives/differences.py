"""Tunes a coupled difference, and judges the bias that its step leaves."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.arguments import between
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError, JaxsimError, ModelError, ReplicationError
from jaxsim.core.method import Method
from jaxsim.core.status import Status
from jaxsim.core.tracing import usual_precision
from jaxsim.finite.chain import FiniteChain
from jaxsim.finite.semi_markov import SemiMarkovChain
from jaxsim.methods.derivatives.parameters import by_name, flat
from jaxsim.methods.derivatives.stencil import Slopes, Stencil, points
from jaxsim.methods.linearised import seen
from jaxsim.networks.network import Network
from jaxsim.stats.checks import listed
from jaxsim.stats.tally import Tally
from jaxsim.studies.derivatives import networks
from jaxsim.studies.derivatives.family import Family
from jaxsim.studies.derivatives.unbiased import Plan
from jaxsim.studies.formulas import Setting
from jaxsim.studies.steady.choice import Choice

_FIRST_WIDTH, _MOST_HALVINGS, _MOST_FAILURES = 0.05, 14, 5
# For a mean with a pole at a distance L, such as a queue's at full load, the bend is (h/L)² of the
# slope, the kink 6(h/L)³, and the bias 4(h/L)⁴. Each of these bounds stands for h/L near 1/6.
_MOST_BEND, _MOST_KINK, _MOST_COST_RATIO = 0.02, 0.03, 2
# The bias that is allowed, in standard errors. A pilot's leaves room for a far longer run.
_PILOT_BIAS, _RUN_BIAS = 0.02, 0.25


class Verdict(NamedTuple):
    """For each output: the estimated size of its bias, and whether that is clearly too much."""

    bias: np.ndarray
    rough: np.ndarray


def difference(family: Family, f: Any, setting: Setting, step: Any) -> Plan:
    """A coupled difference, at the user's steps or at the longest that pass a pilot."""
    widths = _widths(family, step)
    choice = setting.choose(family.model, f)
    cost = choice.cost * len(points(family.vector, widths))
    if isinstance(family.model, Network):
        widths = networks.stable_widths(family, widths) if step is None else widths
        choices = functools.partial(networks.choices, f, setting)
    else:
        choices = functools.partial(_alike, choice)
    tune = functools.partial(_tuned, family, setting, widths, cost, step is None)
    try:
        stencil, chosen = tune(choices)
    except ReplicationError as error:
        if error.status != Status.MAX_STEPS or "atom" not in choice.settings:
            raise
        # The atom may move with the parameters, as the level that a stock is filled to does.
        stencil, chosen = tune(lambda models: [setting.choose(model, f) for model in models])
    doubts = tuple(dict.fromkeys(text for each in chosen for text in each.warnings))
    choice = dataclasses.replace(chosen[-1], cost=cost, warnings=doubts)
    reason = "So each replication is run at five values of each parameter, with the same keys."
    assumes = "The mean is smooth within two steps either side of each parameter."
    return Plan("difference", stencil, choice, reason, assumes)


def _widths(family: Family, step: Any) -> np.ndarray:
    for name, value in family.values.items():
        whole = any(np.asarray(leaf).dtype.kind != "f" for leaf in jax.tree.leaves(value))
        if whole and not isinstance(family.model, Network):
            raise ArgumentError(
                f"{name!r} is a whole number, and the model is not continuous in it. If it is a "
                "count, compare its values with sweep. If it is real, write it as a float."
            )
    if step is None:
        return _FIRST_WIDTH * family.sizes
    steps = step if isinstance(step, Mapping) else dict.fromkeys(family.values, step)
    if steps.keys() != family.values.keys():
        raise ArgumentError(
            f"step must be a number, or a dict with the names in wrt, not {step!r}."
        )
    sizes = {name: sum(map(np.size, jax.tree.leaves(x))) for name, x in family.values.items()}
    return np.concatenate([[between("step", steps[name])] * sizes[name] for name in sorted(sizes)])


def _alike(choice: Choice, chains: list[Chain]) -> list[Choice]:
    """The chosen method on each chain. The start and the coupling that a pilot gave it are kept."""
    method: Any = choice.method
    if not isinstance(method.chain, FiniteChain | SemiMarkovChain):
        chains = [method.chain._replace(params=chain.params) for chain in chains]
    return [dataclasses.replace(choice, method=method._replace(chain=chain)) for chain in chains]


def _tuned(
    family: Family,
    setting: Setting,
    widths: np.ndarray,
    cost: float,
    adapt: bool,
    choices: Callable[[list[Any]], list[Choice]],
) -> tuple[Stencil, list[Choice]]:
    failures = 0
    for _ in range(_MOST_HALVINGS):
        try:
            chosen = choices([family.at(point) for point in points(family.vector, widths)])
            stencil = _stencil([each.method for each in chosen], Slopes(widths, family.wrt))
            stencil = stencil.centred(setting.pilot(stencil, cost, len(widths) / 4))
            pilot = setting.pilot(stencil, cost, len(widths))
        except JaxsimError as error:
            if adapt and (failures := failures + 1) < _MOST_FAILURES:
                widths = widths / 2
                continue
            error.add_note(
                f"That was within two steps of the parameters, for steps of "
                f"{family.wrt.unflatten(widths)}. A difference needs the model to be valid and "
                "stable on both sides. If it is, give a smaller step=."
            )
            raise
        too_long = _too_long(stencil, pilot._tally)
        if not (adapt and too_long.any()):
            return stencil.centred(pilot), chosen
        widths = np.where(too_long, widths / 2, widths)
    name = family.wrt.names[too_long.argmax()]
    raise ModelError(
        f"The steady-state mean seems to have no derivative in {name}: it has a jump or a corner "
        f"within {4 * widths[too_long][0]:.2g} of its value. Compare values with sweep."
    )


def _stencil(methods: list[Method[Any]], slopes: Slopes) -> Stencil:
    forms = [(jax.tree.structure(m), list(map(np.shape, jax.tree.leaves(m)))) for m in methods]
    if any(form != forms[0] for form in forms):
        raise ModelError(
            "The model changes its form, and not only its numbers, with the parameters."
        )
    return Stencil.of(methods, slopes)


def _too_long(stencil: Any, tally: Tally) -> np.ndarray:
    """The parameters whose step should be shorter."""
    wrt, totals = stencil.formula.wrt, seen(tally, "terms").mean
    count = len(wrt.names)
    places = jax.tree.map(
        lambda x: np.broadcast_to(np.arange(count), (*x.shape[:-1], count)), totals.value
    )
    rough = flat(by_name(places, wrt))[judged(stencil, tally, _PILOT_BIAS, 0.01).rough]
    # Near instability the draws are too noisy to show a bend, but their cost shows it.
    costs = totals.steps[:-1].reshape(count, -1)
    return np.isin(np.arange(count), rough) | (costs.max(1) > _MOST_COST_RATIO * costs.min(1))


def judged(
    stencil: Any, tally: Tally, allowed: float = _RUN_BIAS, alarms: float = 0.001
) -> Verdict:
    """What a run shows of its bias, with so many false `alarms` over all its outputs."""
    terms, checks = seen(tally, "terms").mean, seen(tally, "checks")
    with usual_precision():
        slope = flat(stencil.formula.steepest(terms))
        level = flat(stencil.formula.level(terms))
    slope = np.where(slope > 0, slope, np.inf)
    # With few replications there is no margin, and then no evidence.
    margins = checks.half_width(1 - alarms / len(slope) / 2)
    sizes = {name: np.abs(flat(each)) for name, each in checks.mean.items()}
    rounding = tally.resolution**0.7 * level
    bend, kink = (np.fmax(sizes[n] - flat(margins[n]) - rounding, 0) for n in ("bend", "kink"))
    biased = 4 * bend**2 / slope > allowed * tally.summary.stderr + rounding
    rough = (bend > _MOST_BEND * slope) | (kink > _MOST_KINK * slope)
    bias = np.where(rough, sizes["bend"] + sizes["kink"], 4 * sizes["bend"] ** 2 / slope)
    return Verdict(bias, rough | biased)


def bias_warning(tally: Tally, verdict: Verdict) -> tuple[str, ...]:
    """The warning for a run whose step was too long for its precision."""
    if not verdict.rough.any():
        return ()
    return (
        f"The difference is biased in {listed(tally, verdict.rough)}, by about "
        f"{verdict.bias[verdict.rough].max():.2g}, which the interval leaves out. Give a smaller "
        "step=. If the warning stays, the mean has a corner or a jump there, and no derivative.",
    )
