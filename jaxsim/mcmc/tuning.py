"""From a log density and a rough start to a frozen, coupled kernel."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsim.core import trees
from jaxsim.core.arguments import between, one_of, require_function, whole_number
from jaxsim.core.calls import call
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.keys import GENERATOR, seed_words
from jaxsim.core.progress import Bar
from jaxsim.core.tracing import detached, fresh_views, usual_precision
from jaxsim.core.trees import Tree, is_traced
from jaxsim.mcmc import adaptation
from jaxsim.mcmc.ensemble import Ensemble
from jaxsim.mcmc.leaping import SETTINGS, TracedOnce, Tuned, Whitened
from jaxsim.mcmc.target import require_free
from jaxsim.methods.meeting.pilot import QUANTILE
from jaxsim.random.whitening import as_floats
from jaxsim.stats.layout import Layout

# Past this many dimensions, a dense metric's products would cost more than most gradients.
_MOST_DENSE = 500
_LONGEST_MEETING = 300
_METRICS = ("auto", "dense", "diagonal")

# Gives a row of flat starting positions for each of so many chains.
Starts = Callable[[np.random.Generator, int], np.ndarray]


def tuned(
    logdensity: Callable[..., Any],
    init: Any,
    *,
    seed: Any,
    params: dict[str, Tree] | None = None,
    metric: str = "auto",
    target_acceptance: float = 0.85,
    chains: int = 128,
    progress: bool | None = None,
) -> Chain:
    """Hamiltonian Monte Carlo that is adapted to a target and then frozen, as a coupled Chain.

    Use it for any smooth target. Parallel chains find the metric, the step size and the
    trajectory length of least variance × cost, and their last positions become the starting law.
    Nothing adapts after that, and no run shares their random numbers, so estimates are unbiased.

    Args:
        logdensity: As for `random_walk`, and differentiable by JAX. Unbounded coordinates are best.
        init: A rough start: a position, or a function `init(key, params)` that draws one. Only
            starts that are far apart can reveal several modes.
        seed: A whole number or a JAX key. It may be the run's seed too.
        params: As for `random_walk`. The chain's params add "centre", "scale", "step_size",
            "leapfrog_steps" and "starts".
        metric: "dense", "diagonal" or "auto", which is dense where the target is correlated, in
            up to 500 dimensions.
        target_acceptance: The share of trajectories to accept. Raise it to cure divergences.
        chains: The number of chains that adapt.
        progress: Show a bar. By default, a long adaptation does in a terminal or a notebook.

    >>> logdensity = lambda x: -jnp.sum(((x - 5) / jnp.array([0.01, 100.0])) ** 2) / 2
    >>> chain = js.mcmc.tuned(logdensity, jnp.zeros(2), seed=0)
    >>> round(float(js.steady_state(chain, seed=0).sd[1]), -1)
    100.0
    """
    require_function("logdensity", logdensity, "of the position")
    require_free(params, SETTINGS)
    trees.require_numbers(params, "params")
    if not callable(init):
        trees.require_numbers(init, "init")

    def position(key: jax.Array) -> Tree:
        drawn = call("init(key, params)", init, key, params) if callable(init) else init
        trees.require_numbers(drawn, "init(key, params)")
        return as_floats(drawn)

    draw = jax.jit(lambda keys: detached(lambda: jax.vmap(position)(keys)))

    def starts(generator: np.random.Generator, count: int) -> np.ndarray:
        if not callable(init):
            return np.tile(layout.vector(init, "init"), (count, 1))
        words: Any = generator.integers(2**32, size=(count, 2), dtype=np.uint32)
        return layout.flatten(jax.device_get(draw(jax.random.wrap_key_data(words, impl=GENERATOR))))

    _require_host(init, params, seed)
    with usual_precision():
        layout = Layout.of(jax.eval_shape(lambda: position(jax.random.key(0, impl=GENERATOR))))
    return adapted(
        Whitened(logdensity, layout, params is not None),
        starts,
        None,
        seed=seed,
        params=params,
        metric=metric,
        target_acceptance=target_acceptance,
        chains=chains,
        progress=progress,
    )


def adapted(
    density: Whitened,
    starts: Starts,
    shown: Callable[[Tree], Tree] | None,
    *,
    seed: Any,
    params: dict[str, Tree] | None = None,
    metric: str = "auto",
    target_acceptance: float = 0.85,
    chains: int = 128,
    progress: bool | None = None,
) -> Chain:
    """`tuned`, for a density whose positions' layout is known. `f` will see `shown(position)`."""
    one_of("metric", metric, _METRICS)
    target_acceptance = between("target_acceptance", target_acceptance, 0, 1)
    chains = whole_number("chains", chains, 16)
    if not (size := len(density.layout.names)):
        raise ModelError("There is nothing to infer: the position must have at least one number.")
    dense = metric == "dense" or (metric == "auto" and size <= _MOST_DENSE)
    target = TracedOnce(density, takes_params=True, differentiated=True)
    unit = {"centre": np.zeros(size), "scale": np.eye(size) if dense else np.ones(size)}
    generator = np.random.default_rng(seed_words(seed))

    with Bar(progress) as bar, usual_precision():

        def announce(share: float, stage: str) -> None:
            ensemble.notice = lambda: bar.show(share, f"{stage}, {ensemble.gradients:,} gradients")

        ensemble = Ensemble(target, unit | fresh_views(params or {}), generator)
        announce(0.0, "finding the target")
        ensemble.start(functools.partial(starts, generator, chains))
        asked = {
            "seed": seed_words(seed),
            "init": starts(np.random.default_rng(0), chains)[0],
            "metric": _METRICS.index(metric),
            "target_acceptance": target_acceptance,
            "chains": chains,
        }
        step_size = adaptation.warm_up(ensemble)
        announce(0.4, "adapting the metric and the step size")
        adaptation.settle_metric(ensemble, step_size, keep_dense=metric == "dense")
        step_size = adaptation.settle_step_size(ensemble, step_size, target_acceptance)
        announce(0.6, "trying trajectory lengths")
        best = adaptation.choose_trajectory(ensemble, step_size)
        announce(0.8, "waiting for pairs to meet")
        times = ensemble.meeting_times(best.step_size, best.leapfrog_steps, _LONGEST_MEETING)
        bar.show(1.0, f"adapted, {ensemble.gradients:,} gradients")

    scale = ensemble.params["scale"]
    if metric == "auto" and dense and np.count_nonzero(scale) == size:
        scale = np.diag(scale).copy()
    settings = {
        "centre": ensemble.params["centre"],
        "scale": scale,
        "step_size": float(best.step_size),
        "leapfrog_steps": best.leapfrog_steps,
        "starts": ensemble.points.position,
    }
    longest = np.quantile(times, QUANTILE, method="inverted_cdf")
    meeting_time = int(longest) if np.isfinite(longest) else 0
    return Tuned.of(target, settings | (params or {}), shown, meeting_time, asked)


def _require_host(*arguments: Any) -> None:
    if is_traced((arguments, jax.numpy.zeros(()))):
        raise ArgumentError("A kernel adapts from the host, so call tuned outside jit and vmap.")
