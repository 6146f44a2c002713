"""Tracing one model in two precisions.

JAX remembers the converted form of a NumPy array for as long as any trace holds it, and hands it
out again whatever the precision. So a function that captures float64 data, once traced in
float32, fails in float64 or sees the data rounded, until that first trace is gone.
"""

import gc
import re
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr

from jaxsim.core.jaxprs import opened
from jaxsim.core.trees import Tree

_BOTH_PRECISIONS = re.compile(r"(?=.*f(loat)?32)(?=.*f(loat)?64)", re.S)
# Arrays that are float32 by their owner's choice, as a trace made after forgetting has shown.
_single: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def usual_precision() -> Any:
    """A context in which JAX computes as a run does by default."""
    return jax.enable_x64(jax.default_backend() != "tpu")


def trace(function: Callable[..., Tree], *arguments: Tree) -> tuple[ClosedJaxpr, Tree]:
    """A function's jaxpr and the shapes of its result, even if other traces stand in the way.

    Matrix products are exact unless the user says otherwise. Accelerators would round their
    factors, and a coupling or a Metropolis ratio would then be wrong.
    """

    def attempt() -> tuple[ClosedJaxpr, Tree]:
        with jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"):
            # A fresh function, so that JAX does not keep this trace.
            return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)

    def if_sound() -> tuple[ClosedJaxpr, Tree] | None:
        program, shapes = attempt()
        if jax.enable_x64.value:
            known = all(id(array) in _single for array in _numpy_float32(program))
            return (program, shapes) if known else None
        stale = any(_is_numpy(value, np.float64) for value in _captured(program))
        return None if stale else (program, shapes)

    try:
        if traced := if_sound():
            return traced
    except Exception as error:
        if not _BOTH_PRECISIONS.match(f"{error} {error.__cause__}"):
            raise
    jax.clear_caches()
    gc.collect()
    program, shapes = attempt()
    if jax.enable_x64.value:
        _single.update((id(array), array) for array in _numpy_float32(program))
    return program, shapes


def detached(function: Callable[[], Tree]) -> Tree:
    """`function()` within the current trace, which is left holding only copies of its arrays."""
    program, shapes = trace(function)
    results = jax.core.eval_jaxpr(program.jaxpr, fresh_views(program.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def fresh_views(tree: Tree) -> Tree:
    """The same data in NumPy arrays that JAX has not seen."""

    def view(leaf: Any) -> Any:
        if type(leaf) is np.ndarray:
            return leaf.view()
        # JAX's converted form is copied, since a view would keep it alive.
        return leaf if isinstance(leaf, jax.Array) or not np.ndim(leaf) else np.array(leaf)

    return jax.tree.map(view, tree)


def _numpy_float32(program: ClosedJaxpr) -> Iterator[np.ndarray]:
    """The arrays behind a program's float32 constants, which may be float64 ones rounded."""
    for value in _captured(program):
        if _is_numpy(value, np.float32):
            yield value.base if isinstance(value.base, np.ndarray) else value


def _is_numpy(value: Any, dtype: type) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == dtype


def _captured(value: Any) -> Iterator[Any]:
    """The constants of a jaxpr and of those within it."""
    if isinstance(value, tuple | list):
        for item in value:
            yield from _captured(item)
    elif isinstance(value, ClosedJaxpr | Jaxpr):
        jaxpr, consts = opened(value)
        yield from consts
        for eqn in jaxpr.eqns:
            yield from _captured(list(eqn.params.values()))
