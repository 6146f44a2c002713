"""The variance constant of a chain, with an interval."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxsim.core import trees
from jaxsim.core.chain import Chain, require_chain
from jaxsim.core.errors import ModelError
from jaxsim.core.keys import derived_seed, replication_key
from jaxsim.core.method import Draw
from jaxsim.core.trees import Tree
from jaxsim.engine.job import Job
from jaxsim.methods.linearised import Formula, Linearised
from jaxsim.methods.poisson_equation import PoissonConstant, PoissonEquation
from jaxsim.methods.regenerative.consecutive import Consecutive
from jaxsim.results.estimate import announced
from jaxsim.results.variance import ADJACENT
from jaxsim.stats.layout import Layout
from jaxsim.studies.formulas import Setting, run_formula
from jaxsim.studies.steady.choice import Choice
from jaxsim.studies.steady.paths import BLOCKS, follow
from jaxsim.studies.steady.steady_state import SteadyStateEstimate

_PURPOSE = 0x706F6973
_PATHS, _LOOKS, _DEPENDENT_CYCLES = 128, 10, 20


def variance_constant(
    chain: Chain,
    f: Callable[[Tree], Tree] | None = None,
    *,
    seed: Any,
    regeneration: Any = None,
    pilot_budget: float = 3e7,
    **options: Any,
) -> SteadyStateEstimate:
    """σ² for each output, where an average of f over a time t has a variance near σ²/t.

    It says how long an ordinary run must be, and which of two chains is the more efficient. The
    pilot of `steady_state` chooses between cycles and a coupling. With cycles σ² is
    E(Y − ατ)²/Eτ, and with a coupling it comes from Poisson's equation. There is no batch size
    or window to choose, and no bias from one. The interval needs fourth moments of f.

    The arguments are those of `steady_state`, and the goals are for σ² itself.

    >>> chain = js.FiniteChain([[0.9, 0.1], [0.3, 0.7]])
    >>> round(js.variance_constant(chain, lambda x: 4 * x, seed=0).mean)
    12

    Source: Glynn (1994), section 3; Douc, Jacob, Lee and Vats.
    """
    require_chain(chain)
    setting = Setting(seed, regeneration, pilot_budget, options)
    method, choice = planned(chain, f, setting)
    estimate, _ = run_formula(method, setting, setting.goals(choice.cost))
    warnings = (*choice.warnings, *estimate.warnings)
    assumes = f"{choice.assumptions} For σ², fourth moments are needed as well."
    return announced(SteadyStateEstimate._of(estimate, choice, warnings, assumptions=assumes))


def planned(chain: Chain, f: Any, setting: Setting) -> tuple[Linearised, Choice]:
    """The method, centred on a pilot, and the account of it."""
    choice = setting.choose(chain, f)
    if choice.name == "time_average":
        raise ModelError(
            f"variance_constant needs cycles or a coupling, and the pilot found neither. "
            f"{choice.reason} Give regeneration= or a coupled_step. Or record a long path, and "
            "let js.analyze estimate σ² from it, with a bias."
        )
    with Job.of(choice.method, setting.seed, dtype=setting.options.get("dtype")).precision():
        if choice.name == "regenerative":
            method = _by_cycles(choice.method)
        else:
            method = _by_poisson(choice.method, setting.seed)
            settings = {"lag": choice.settings["lag"], "looks": _LOOKS}
            cost = 2 * _LOOKS * choice.settings["lag"]
            choice = dataclasses.replace(
                choice, name="poisson_equation", settings=settings, cost=cost
            )
    method = method.uncentred()
    return method.centred(setting.pilot(method, choice.cost)), choice


class CycleConstant(Formula):
    """σ² = (a − 2bα + cα²)/τ, where a, b and c are Y², Yτ and τ², for f less a `shift`.

    Consecutive cycles that depend on each other report sums that take their places.
    """

    shift: Tree

    def terms(self, draw: Draw) -> jax.Array:
        if draw.diagnostic is not None:
            return draw.diagnostic[ADJACENT]
        t = draw.length.astype(float)
        y = ravel_pytree(trees.subtract(draw.value, trees.scale(self.shift, t)))[0]
        return jnp.stack(jnp.broadcast_arrays(y, t, y * y, y * t, t * t))

    def value(self, means: jax.Array) -> Tree:
        y, t, a, b, c = means
        return ravel_pytree(self.shift)[1]((a - 2 * b * y / t + c * (y / t) ** 2) / t)


def _by_cycles(cycles: Any) -> Linearised:
    path = Consecutive.of(cycles.chain, cycles.f, cycles.regeneration, _DEPENDENT_CYCLES)
    dependent = cycles.regeneration.attempt_steps > 1
    return Linearised(path if dependent else cycles, CycleConstant(path.centre), None)


def _by_poisson(lagged: Any, seed: Any) -> Linearised:
    """The reference is the one of some pilot paths' last states at which f is nearest its mean."""
    chain, f, lag = lagged.chain, lagged.f, int(lagged.lag)
    keys = replication_key(derived_seed(seed, _PURPOSE), np.arange(_PATHS))
    paths = follow(chain, f, keys, math.ceil(2 * lag / BLOCKS))
    states = jax.tree.map(lambda leaf: leaf[:, -1], paths.states)
    values = jax.jit(jax.vmap(lambda state: trees.as_arrays(chain).observe(f, state)))(states)
    layout = Layout.of(values, leading_axes=1)
    table = layout.flatten(jax.device_get(values))
    spread = table.std(axis=0)
    distances = np.square((table - table.mean(axis=0)) / np.where(spread > 0, spread, 1))
    reference = jax.tree.map(lambda leaf: leaf[distances.sum(axis=1).argmin()], states)
    means = PoissonEquation(chain, f, lag, _LOOKS, reference, layout.unflatten(table.mean(axis=0)))
    means = means._replace(_chosen=("lag", "reference", "shift"))
    return Linearised(means, PoissonConstant(), None)
