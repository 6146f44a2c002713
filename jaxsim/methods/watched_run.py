"""A long run whose warm-up is judged on the whole state.

f alone can mislead: a share of lost customers stays at 0 for as long as the buffers are filling.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.keys import Keys, is_key
from jaxsim.core.method import Draw
from jaxsim.core.trees import Tree, dotted
from jaxsim.methods.long_run import LongRun, Stretch
from jaxsim.random.samplers import uniform
from jaxsim.stats.checks import listed, significant

# A larger array is watched through its mean.
_MOST_WATCHED = 16


class Watch(NamedTuple):
    """The run, the two steps at which its state is read, and the first reading less the second."""

    run: Stretch
    early: jax.Array
    late: jax.Array
    change: Tree

    @property
    def steps(self) -> jax.Array:
        return self.run.steps


class WatchedRun(LongRun):
    """A LongRun that compares its state early in the averaged steps with its state late in them.

    Both steps are random, in the first eighth and the second half, so a period shows no trend.
    """

    def start(self, keys: Keys) -> Any:
        run, (early, late) = super().start(keys), uniform(keys.fresh(1), (2,))
        shares = early / 8, (1 + late) / 2
        steps = (self.burn_in + (share * self.steps).astype(jnp.int32) for share in shares)
        return Watch(
            run, next(steps), next(steps), trees.zeros_like(_reading(self.chain.watched(run.state)))
        )

    def advance(self, keys: Keys, watch: Any) -> Any:
        sign = (watch.steps == watch.early).astype(float) - (watch.steps == watch.late)
        change = jax.lax.cond(
            sign != 0,
            lambda: trees.add(
                watch.change, trees.scale(_reading(self.chain.watched(watch.run.state)), sign)
            ),
            lambda: watch.change,
        )
        return watch._replace(run=super().advance(keys, watch.run), change=change)

    def status(self, watch: Any) -> jax.Array:
        return super().status(watch.run)

    def result(self, watch: Any) -> Draw:
        return super().result(watch.run)._replace(diagnostic={"state": watch.change})

    def review(self, estimate: Any, change: Any) -> list[str]:
        if estimate.replications < 2 or not (moving := significant(change._tally)).any():
            return []
        return [
            f"The warm-up is too short: after it, {listed(change._tally, moving)} still drifted. "
            "Unless that is only a counter, the estimate is biased and its interval may miss. "
            "Make the warm-up ten times as long."
        ]


def _reading(state: Tree) -> dict[str, jax.Array]:
    """Every number of the state by its name, on a scale on which none can dominate."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(state):
        if is_key(leaf):
            continue
        value = jnp.where(jnp.isfinite(leaf), leaf, 0).astype(float)
        value = jnp.sign(value) * jnp.log1p(jnp.abs(value))
        name = dotted(path) or "value"
        named[name] = value if value.size <= _MOST_WATCHED else value.mean()
    return named
