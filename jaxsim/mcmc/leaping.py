"""The kernel that `tuned` freezes. A step is a long hop and a short one, in whitened coordinates.

The long hop is a Hamiltonian trajectory, along which copies that share their momenta draw
together. The short one has one leapfrog step, which makes it a Langevin proposal, and the
reflection-maximal coupling of those makes copies equal. Heng and Jacob (2019) toss a coin between
a trajectory and a tiny random-walk step. Here every step has both parts, so lanes never take
different branches, and the second part is long enough to be a useful move in itself.

Both step sizes are random. That keeps trajectories from returning to their start, and lets a
chain leave a region in which the usual step is too long.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core import trees
from jaxsim.core.calls import scalar
from jaxsim.core.errors import ArgumentError
from jaxsim.core.keys import uniform_from_bits
from jaxsim.core.node import Node, static
from jaxsim.core.tracing import detached
from jaxsim.core.trees import Tree
from jaxsim.mcmc.hamiltonian import trajectory
from jaxsim.mcmc.metropolis import DIVERGENCE, accept
from jaxsim.mcmc.target import Pair, Point, Sampler, Target
from jaxsim.methods.reporting import Report, Reporting
from jaxsim.random.couplings import reflect
from jaxsim.random.samplers import normal_from_bits
from jaxsim.random.streams import stream
from jaxsim.random.whitening import Scale
from jaxsim.stats.layout import Layout

SETTINGS = ("centre", "scale", "step_size", "leapfrog_steps", "starts")
# A long hop's step size is uniform from this share of "step_size" up to the whole.
_SHORTEST = 0.7
# The streams of a step's key. The first three are followed by one for the short hop.
_MOMENTUM, _VERDICT, _LENGTH, _MEETING = 0, 2, 4, 6


class Whitened(Node):
    """A user's log density as a function of z, where the flat position is centre + scale z."""

    logdensity: Callable[..., Any]
    layout: Layout = static()
    takes_params: bool = static()

    def position(self, z: jax.Array, params: Tree) -> Tree:
        """The position, in the user's structure."""
        flat = params["centre"] + Scale(jnp.asarray(params["scale"])).times(z)
        ends = np.cumsum([math.prod(shape) for shape in self.layout.shapes])
        parts = zip([0, *ends], ends, self.layout.shapes, strict=False)
        leaves = [flat[first:end].reshape(shape) for first, end, shape in parts]
        return jax.tree.unflatten(self.layout.structure, leaves)

    def __call__(self, z: jax.Array, params: Tree) -> jax.Array:
        rest = (params,) if self.takes_params else ()
        signature = "logdensity(x, params)" if self.takes_params else "logdensity(x)"
        return scalar(signature, self.logdensity, self.position(z, params), *rest, dtype=float)


class TracedOnce(Target):
    """A target whose many uses in a program share one trace, which for a model is slow to make."""

    def at(self, position: Tree, params: Tree) -> Point:
        needed = {name: params[name] for name in params if name not in SETTINGS[2:]}
        return _at(self, position, needed)


@jax.jit
def _at(target: Target, position: Tree, params: Tree) -> Point:
    return detached(lambda: Target.at(target, position, params))


class Hop(NamedTuple):
    """A trajectory's randomness and its size. `verdict` is the uniform that accepts it."""

    momentum: Any
    verdict: Any
    step_size: Any
    leapfrog_steps: Any


class Outcome(NamedTuple):
    """What a hop did: the adaptation reads more than a Report holds."""

    accepted: Any
    log_ratio: Any
    worst_error: Any


def hop_size(short: Any, uniform: Any, step_size: Any, leapfrog_steps: Any) -> tuple[Any, Any]:
    """The step size and the leapfrog steps of the long or the short hop, in NumPy or in JAX."""
    share = short * uniform**0.5 + (1 - short) * (_SHORTEST + (1 - _SHORTEST) * uniform)
    return step_size * share, short + (1 - short) * leapfrog_steps


def make_hop(target: Target, params: Tree, point: Point, hop: Hop) -> tuple[Point, Outcome]:
    """Follow a trajectory, and accept or reject its end."""
    size = Scale(hop.step_size)
    flight = trajectory(target, params, point, hop.momentum, size, hop.leapfrog_steps)
    point, accepted = accept(-jnp.log(hop.verdict), point, flight.point, flight.log_ratio)
    return point, Outcome(accepted, flight.log_ratio, flight.worst_error)


def mirrored(x: Point, y: Point, hop: Hop, bits: Any) -> tuple[jax.Array, jax.Array]:
    """Whether a short hop proposes the same point for both copies, and the second's momentum."""
    gap = (x.position - y.position) / hop.step_size + (x.gradient - y.gradient) * hop.step_size / 2
    return reflect(hop.momentum, gap, bits)


class Leaping(NamedTuple):
    """A chain's steps. The two hops are turns of a loop, so the density is compiled only once."""

    target: Target

    def step(self, key: jax.Array, point: Point, params: Tree) -> tuple[Point, Report]:
        """Move one copy."""

        def move(short: jax.Array, point: Point) -> tuple[Point, Outcome]:
            return make_hop(self.target, params, point, _hop(key, short, point, params))

        return _both_hops(move, point, params)

    def coupled_step(self, key: jax.Array, x: Point, y: Point, params: Tree) -> tuple[Pair, Report]:
        """Move two copies. The first moves exactly as `step` would move it."""

        def move(short: jax.Array, pair: Pair) -> tuple[Pair, Outcome]:
            hop = _hop(key, short, x, params)
            same, momentum = mirrored(*pair, hop, stream(key, _MEETING))
            other = hop._replace(momentum=jnp.where(short, momentum, hop.momentum))
            first, outcome = make_hop(self.target, params, pair[0], hop)
            second, its_outcome = make_hop(self.target, params, pair[1], other)
            # Proposals that coincide on paper differ by rounding, and meeting needs them equal.
            met = (short == 1) & same & outcome.accepted & its_outcome.accepted
            return (first, trees.select(met, first, second)), outcome

        return _both_hops(move, (x, y), params)


def _hop(key: jax.Array, short: jax.Array, point: Point, params: Tree) -> Hop:
    momentum = normal_from_bits(*stream(key, _MOMENTUM + short, point.position.shape))
    verdict, length = (uniform_from_bits(*stream(key, use + short)) for use in (_VERDICT, _LENGTH))
    steps = jnp.asarray(params["leapfrog_steps"]).astype(jnp.int32)
    size, steps = hop_size(short.astype(float), length, params["step_size"], steps.astype(float))
    return Hop(momentum, verdict, size, steps.astype(jnp.int32))


def _both_hops(move: Callable[..., Any], state: Tree, params: Tree) -> tuple[Any, Report]:
    """The long hop's verdict is the step's. Either may diverge."""

    def turn(short: jax.Array, now: Any) -> Any:
        state, outcome = move(short, now[0])
        accepted = jnp.where(short, now[1], outcome.accepted)
        return state, accepted, now[2] | (outcome.worst_error > DIVERGENCE)

    no = jnp.asarray(False)
    state, accepted, divergent = jax.lax.fori_loop(
        jnp.int32(0), jnp.int32(2), turn, (state, no, no)
    )
    return state, Report.of(1, accepted, divergent, params["leapfrog_steps"] + 1)


def _one_of_the_starts(key: jax.Array, params: Tree) -> jax.Array:
    starts = jnp.asarray(params["starts"])
    return starts[(uniform_from_bits(*stream(key, 0)) * len(starts)).astype(jnp.int32)]


class Tuned(Sampler):
    """A frozen kernel. Its state is whitened, and `f` sees the position or a model's sites.

    Attributes:
        shown: Takes a position to a model's sites, or is None.
        meeting_time: The coupled steps within which 99% of the adaptation's pairs met. It is 0
            if they did not, and None once the parameters have changed.
        asked: The adaptation's arguments, as numbers. A checkpoint compares these, where the
            settings that came of them are not repeatable.
    """

    shown: Callable[[Tree], Tree] | None = dataclasses.field(kw_only=True)
    meeting_time: int | None = dataclasses.field(kw_only=True)
    asked: Tree = dataclasses.field(kw_only=True)

    @classmethod
    def of(cls, target: Target, params: Tree, shown: Any, meeting_time: int, asked: Tree) -> Self:
        """From a whitened target, and params that hold the SETTINGS."""
        kernel = Leaping(target)
        steps = Reporting(kernel.step, 1), Reporting(kernel.coupled_step)
        own = {"target": target, "shown": shown, "meeting_time": meeting_time, "asked": asked}
        chain = cls(_one_of_the_starts, steps[0], params, steps[1], **own)  # type: ignore[arg-type]
        return chain._replace(_chosen=("meeting_time", *(f"params.{name}" for name in SETTINGS)))

    def with_params(self, **changes: Tree) -> Self:
        if not changes:
            return self
        chosen = tuple(name for name in self._chosen if name.removeprefix("params.") not in changes)
        return super().with_params(**changes)._replace(meeting_time=None, _chosen=chosen)

    def as_state(self, state: Tree, source: str) -> Point:
        if not isinstance(state, Point):
            raise ArgumentError(f"{source} cannot be given for a tuned chain. Use unbiased_mcmc.")
        return super().as_state(state, source)

    def visible(self, state: Point) -> Tree:
        assert isinstance(self.target.logdensity, Whitened)
        position = self.target.logdensity.position(state.position, self.params)
        return position if self.shown is None else self.shown(position)
