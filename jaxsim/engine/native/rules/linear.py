"""Linear algebra on small matrices, as composites: see `composites`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxsim.core.jaxprs import opened
from jaxsim.engine.native.code import Unsupported
from jaxsim.engine.program.graph import Op

# A larger matrix is left to LAPACK, which works in blocks.
_MOST_FACTORISED = 64


def _for_each_matrix(op: Op, function: Callable[..., Any]) -> Callable[..., Any]:
    if max(op.inputs[0].shape[-2:]) > _MOST_FACTORISED:
        raise Unsupported(f"{op.name} of more than {_MOST_FACTORISED} rows")
    for _ in op.inputs[0].shape[2:]:
        function = jax.vmap(function)
    return function


def cholesky(op: Op) -> Callable[..., Any]:
    """NaN throughout, unless the matrix is positive definite."""

    def factor(a: jax.Array) -> jax.Array:
        def column(j: jax.Array, low: jax.Array) -> jax.Array:
            rest = a[:, j] - low @ low[j]
            return low.at[:, j].set(jnp.where(jnp.arange(len(a)) >= j, rest / jnp.sqrt(rest[j]), 0))

        low = lax.fori_loop(0, len(a), column, jnp.zeros_like(a))
        return jnp.where((jnp.diag(low) > 0).all(), low, jnp.nan)

    return _for_each_matrix(op, factor)


def lu(op: Op) -> Callable[..., Any]:
    """Gaussian elimination with partial pivoting: the factors, the swaps and the rows' order."""

    def factor(a: jax.Array) -> tuple[jax.Array, ...]:
        rows, columns = (jnp.arange(size, dtype=jnp.int32) for size in a.shape)

        def eliminate(now: tuple[jax.Array, ...], j: jax.Array) -> tuple[Any, jax.Array]:
            pivot = lax.argmax(jnp.where(rows >= j, abs(now[0][:, j]), -1), 0, jnp.int32)
            a, order = (x.at[j].set(x[pivot]).at[pivot].set(x[j]) for x in now)
            below = jnp.where((rows > j) & (a[j, j] != 0), a[:, j] / a[j, j], 0)
            a -= jnp.outer(below, jnp.where(columns > j, a[j], 0))
            return (a.at[:, j].set(jnp.where(rows > j, below, a[:, j])), order), pivot

        (a, order), pivots = lax.scan(eliminate, (a, rows), rows[: min(a.shape)])
        return a, pivots, order

    return _for_each_matrix(op, factor)


def triangular_solve(op: Op) -> Callable[..., Any]:
    left, turned = op.params["left_side"], op.params["transpose_a"]

    def solved(a: jax.Array, b: jax.Array) -> jax.Array:
        if a.ndim > 2:
            return jax.vmap(solved)(a, b)
        flipped = turned == left
        a, b, lower = a.T if flipped else a, b if left else b.T, op.params["lower"] != flipped
        off = jnp.tril(a, -1) if lower else jnp.triu(a, 1)

        def substitute(turn: jax.Array, x: jax.Array) -> jax.Array:
            i = turn if lower else len(a) - 1 - turn
            rest = b[i] - off[i] @ x
            return x.at[i].set(rest if op.params["unit_diagonal"] else rest / a[i, i])

        x = lax.fori_loop(0, len(a), substitute, jnp.zeros_like(b))
        return x if left else x.T

    return solved


def linear_solve(op: Op) -> Callable[..., Any]:
    """The solver alone. The other three functions are for derivatives."""
    counts, solve = op.params["const_lengths"], op.params["jaxprs"].solve
    first = counts.matvec + counts.vecmat

    def solved(*operands: Any) -> Any:
        own = [*operands[first : first + counts.solve], *operands[sum(counts) :]]
        return jax.core.eval_jaxpr(*opened(solve), *own)

    return solved
