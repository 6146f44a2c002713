"""Reading jaxprs in the same way under every supported release of JAX."""

from collections.abc import Sequence
from typing import Any

from jax.extend.core import JaxprEqn


def opened(program: Any) -> tuple[Any, Sequence[Any]]:
    """The open jaxpr and the constants of a closed or open one."""
    return getattr(program, "jaxpr", program), getattr(program, "consts", ())


def scan_counts(eqn: JaxprEqn) -> tuple[int, int]:
    """How many of a scan's operands are fixed, and how many are carried."""

    # How the operands are counted differs between releases of JAX, but their shapes tell.
    def whole(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, inner, strict=True))

    body, _ = opened(eqn.params["jaxpr"])
    carried = whole(eqn.outvars, body.outvars)
    return whole(eqn.invars, body.invars) - carried, carried
