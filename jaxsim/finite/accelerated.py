"""Accelerated regeneration for a finite chain (Andradóttir, Calvin and Glynn, 1995)."""

import dataclasses
import zlib
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core.arguments import one_of, whole_number
from jaxsim.core.chain import Chain, Move
from jaxsim.core.errors import ArgumentError
from jaxsim.core.node import Node
from jaxsim.core.regeneration import Minorization, Split
from jaxsim.core.status import Status
from jaxsim.core.trees import Tree, is_traced
from jaxsim.finite import optimal
from jaxsim.finite.chain import FiniteChain
from jaxsim.finite.labels import in_order
from jaxsim.finite.matrices import ROUNDING, ROW_TOLERANCE, rows_of
from jaxsim.finite.rows import Rows, gather
from jaxsim.finite.splitting import Splitting, largest_weights, power, require_minorized

# The exact search takes a few seconds at this many states, and four times as long for each more.
MOST_EXACT = 10


class Law(Node):
    """A sampler `law(key, params)` of states. Being a pytree, it is data and not code."""

    rows: Rows

    @classmethod
    def of(cls, chances: np.ndarray) -> Self:
        """The sampler of a probability vector."""
        from scipy import sparse

        return cls(Rows.of(sparse.csr_array(chances[None])))

    def __call__(self, key: jax.Array, params: Tree) -> jax.Array:
        return self.rows.draw(key, 0)


class _Coin(Node):
    """λ(x) φ(y) / P^m(x, y), in a table whose last row and column stand for the zeros."""

    table: Any
    row: Any
    column: Any

    @classmethod
    def of(cls, splitting: Splitting) -> Self:
        kept = [np.flatnonzero(vector) for vector in (splitting.weights, splitting.start)]
        block = splitting.kernel[kept[0]][:, kept[1]].toarray()
        chances = np.outer(splitting.weights[kept[0]], splitting.start[kept[1]]) / block
        table = np.pad(np.minimum(chances, 1), (0, 1))
        row, column = (np.full(len(splitting.start), len(states), np.int32) for states in kept)
        row[kept[0]], column[kept[1]] = np.arange(len(kept[0])), np.arange(len(kept[1]))
        # Rounding the size up lets rules with similar supports share a program.
        padded = np.pad(table.ravel(), (0, 2 ** table.size.bit_length() - table.size))
        return cls(padded, row * np.int32(table.shape[1]), column)

    def __call__(self, x: jax.Array, y: jax.Array, params: Tree) -> jax.Array:
        return gather(self.table, gather(self.row, x) + gather(self.column, y))


class _Members(Node):
    mask: Any

    def __call__(self, state: jax.Array) -> jax.Array:
        return gather(self.mask, state)


class FiniteMinorization(Minorization):
    """A Minorization that `minorization` has made for one finite chain.

    Attributes:
        start_law: φ.
        weights: λ.
        rate: The regenerations per transition, which is 1 / E τ.
        optimal: Whether φ and λ are proved best. If not, a better rule may exist.
    """

    _: dataclasses.KW_ONLY
    start_law: Any
    weights: Any
    rate: Any
    _proved: Any
    _checksum: Any
    _joint: Rows | None

    @classmethod
    def of(cls, chain: Chain, splitting: Splitting, law: np.ndarray, proved: bool) -> Self:
        """The rule for a minorization of `chain`, whose jump chain has the stationary law `law`."""
        one_draw = splitting.order == 1 and not chain.continuous
        return cls(
            Law.of(splitting.start),
            _Coin.of(splitting),
            order=splitting.order,
            small_set=None if splitting.small_set.all() else _Members(splitting.small_set),
            start_law=splitting.start,
            weights=splitting.weights,
            rate=1 / splitting.mean_length(law),
            _proved=proved,
            _checksum=_checksum(splitting.matrix),
            _joint=_joint_rows(splitting) if one_draw else None,
        )

    @property
    def optimal(self) -> Any:
        return self._proved

    def __repr__(self) -> str:
        label = "optimal" if self.optimal else "not proved optimal"
        return f"FiniteMinorization(order={self.order}, rate={self.rate:.6g}, {label})"

    def splitting(self, chain: Chain) -> Splitting:
        """The rule as arrays, checked against the chain."""
        matrix = require_finite(chain).matrix
        start, weights = np.asarray(self.start_law), np.asarray(self.weights)
        kernel = power(matrix, self.order)
        if _checksum(matrix) != self._checksum:
            if len(start) == matrix.shape[0]:
                require_minorized(kernel, start, weights, self.order)
            raise ArgumentError(
                "The minorization was made for another matrix. Make one for this chain with "
                "finite.minorization."
            )
        small_set = np.ones(len(start), bool) if self.small_set is None else weights > 0
        return Splitting(matrix, kernel, start, weights, self.order, small_set)

    def check(self, chain: Chain) -> None:
        if not is_traced(self, chain):
            self.splitting(chain)

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        if self._joint is None or chain.continuous:
            return super().move(step_key, coin_key, chain, state, watch)
        outcome = self._joint.draw(step_key, state)
        return Split(Move(outcome >> 1, jnp.ones(()), jnp.int32(Status.OK)), (outcome & 1) == 1)


def _joint_rows(splitting: Splitting) -> Rows:
    """The law of 2·(next state) + (whether it regenerates), so that the coin costs no hash."""
    from scipy import sparse

    kernel, heads = splitting.kernel, splitting.regenerating()
    chances = np.column_stack([kernel.data - heads, heads]).ravel()
    columns = (2 * kernel.indices[:, None] + np.arange(2)).ravel()
    shape = (kernel.shape[0], 2 * kernel.shape[0])
    joint = sparse.csr_array((chances, columns, 2 * kernel.indptr), shape=shape)
    joint.eliminate_zeros()
    return Rows.of(joint)


def _checksum(matrix: Any) -> np.uint32:
    parts = (rows_of(matrix), matrix.indices.astype(np.int32), matrix.data.astype(np.float32))
    return np.uint32(zlib.crc32(b"".join(part.tobytes() for part in parts)))


def jump_chain(chain: Any) -> FiniteChain | None:
    """A finite chain, or in continuous time its chain of jumps. None for any other chain."""
    jumps = getattr(chain, "embedded", chain)
    return jumps if isinstance(jumps, FiniteChain) else None


def require_finite(chain: Any) -> FiniteChain:
    """`jump_chain`, where there must be one."""
    if (jumps := jump_chain(chain)) is None:
        raise ArgumentError(f"chain must be a FiniteChain, not {type(chain).__name__}.")
    return jumps


def minorization(
    chain: Chain,
    start: Any = "optimal",
    *,
    weights: Any = None,
    order: int = 1,
    small_set: Any = None,
) -> FiniteMinorization:
    """A regeneration rule from P^m(x, y) ≥ λ(x) φ(y), for a finite chain.

    It regenerates far more often than returns to one state do if the matrix's rows are alike.
    In continuous time, P is the matrix of jumps.

    Args:
        chain: The chain. It must have one steady state.
        start: φ, as a probability vector, or as a state whose row it is. "best_row" takes the
            row that regenerates most often. "optimal" takes the best φ of all, exactly for up to
            10 states. For more it takes a local optimum that is no worse than the best row, and
            the rule's `optimal` is False.
        weights: λ, with a value for each state. By default the largest that φ allows.
        order: The number of steps m.
        small_set: Optionally, a list of states. An attempt then begins at each visit to one whose
            weight is positive, and not at every m-th step. Above order 1, the searches ignore the
            visits that fall within an attempt. So the rule's `optimal` is then False, and another
            `start` may have a higher `rate`.

    >>> chain = js.FiniteChain([[0.5, 0.3, 0.2], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]])
    >>> js.finite.minorization(chain, start=0).weights.round(6).tolist()
    [1.0, 0.6, 0.4]
    >>> js.finite.minorization(chain)
    FiniteMinorization(order=1, rate=0.778704, optimal)

    Source: Andradóttir, Calvin and Glynn (1995), sections 2, 4 and 7.
    """
    jumps, order = require_finite(chain), whole_number("order", order)
    law, matrix = jumps.stationary(), jumps.matrix
    kernel, allowed = power(matrix, order), _mask(small_set, jumps.states)
    eligible, proved = law * allowed, False
    if not eligible.any():
        raise ArgumentError("small_set must hold a state that the chain keeps returning to.")

    def splitting(start: np.ndarray) -> Splitting:
        largest = largest_weights(kernel, start)
        used = allowed * (largest if weights is None else _vector("weights", weights, jumps))
        require_minorized(kernel, start, used, order)
        used = np.minimum(used, largest)
        require_recurrent(law @ used > 0)
        attempts = allowed if small_set is None else used > 0
        return Splitting(matrix, kernel, start, used, order, attempts)

    if not isinstance(start, str):
        return FiniteMinorization.of(
            chain, splitting(_given_start(kernel, start, jumps)), law, False
        )
    if weights is not None:
        raise ArgumentError("weights go with one start law. Give start as a vector or a state.")
    if one_of("start", start, ("optimal", "best_row")) == "best_row":
        start = _given_start(kernel, optimal.best_rows(kernel, eligible)[0], jumps)
    else:
        proved = bool(np.count_nonzero(law) <= MOST_EXACT)
        start = (optimal.optimal_start if proved else optimal.good_start)(kernel, eligible)
    # Visits to a small set during an attempt are lost, so the searches' objective is not the rate.
    proved = proved and (order == 1 or small_set is None)
    return FiniteMinorization.of(chain, splitting(start), law, proved)


def require_recurrent(recurs: Any) -> None:
    """Refuse a rule that stops regenerating."""
    if not recurs:
        raise ArgumentError(
            "The chain would stop regenerating: the weight is 0 at every state that it keeps "
            "returning to. The start law can only hold states that one such row leads to."
        )


def _given_start(kernel: Any, start: Any, jumps: FiniteChain) -> np.ndarray:
    states = kernel.shape[0]
    if np.ndim(start) == 0:
        return kernel[[whole_number("start", start, 0, states - 1)]].toarray()[0]
    start = _vector("start", start, jumps)
    if abs(start.sum() - 1) > ROW_TOLERANCE:
        raise ArgumentError(f"start must sum to 1, not {start.sum():.6g}.")
    return start / start.sum()


def _vector(name: str, values: Any, jumps: FiniteChain) -> np.ndarray:
    vector, states = np.asarray(in_order(values, jumps._labels)), jumps.states
    numbers = vector.shape == (states,) and vector.dtype.kind in "biuf"
    if not numbers or not (vector >= -ROUNDING).all():
        raise ArgumentError(f"{name} must hold {states} numbers, none negative, not {values!r}.")
    return np.maximum(vector.astype(np.float64), 0)


def _mask(small_set: Any, states: int) -> np.ndarray:
    if small_set is None:
        return np.ones(states, bool)
    if not np.iterable(small_set):
        raise ArgumentError(f"small_set must be a list of states, not {small_set!r}.")
    members = [whole_number("A state of small_set", state, 0, states - 1) for state in small_set]
    return np.isin(np.arange(states), members)
