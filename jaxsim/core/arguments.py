"""Checks of users' arguments, with messages in their terms."""

import difflib
import math
from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from jaxsim.core.errors import ArgumentError


def _scalar(name: str, value: Any, wanted: str) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
        raise ArgumentError(f"{name} must be {wanted}, not {value!r}.")
    return np.asarray(value).item()


def whole_number(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int in [low, high]. A float such as 1e6 is accepted."""
    bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    number = _scalar(name, value, f"a whole number {bounds}")
    if not (low <= number <= high and number % 1 == 0):
        raise ArgumentError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(number)


def between(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """`value` as a float in the open interval (low, high). A traced value passes unchecked."""
    if isinstance(value, jax.core.Tracer):
        return value  # type: ignore[return-value]
    bounds = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
    number = _scalar(name, value, f"a number {bounds}")
    if not low < number < high:
        raise ArgumentError(f"{name} must be a number {bounds}, not {value!r}.")
    return float(number)


def at_least(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]. A traced value passes unchecked."""
    if isinstance(value, jax.core.Tracer):
        return value  # type: ignore[return-value]
    bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    number = _scalar(name, value, f"a number {bounds}")
    if not (low <= number <= high and math.isfinite(number)):
        raise ArgumentError(f"{name} must be a number {bounds}, not {value!r}.")
    return float(number)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ArgumentError(f"{name} must be one of {listed}, not {value!r}.")
    return value


def require_function(name: str, value: Any, signature: str) -> None:
    """Refuse anything that cannot be called."""
    if not callable(value):
        raise ArgumentError(f"{name} must be a function {signature}, not {value!r}.")


def require_instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse anything that is not a `kind`."""
    if not isinstance(value, kind):
        raise ArgumentError(f"{name} must be {example}, not {type(value).__name__}.")


def unknown_name(kind: str, name: Any, valid: Collection[str]) -> ArgumentError:
    """The error for a name that is not among the valid ones. Of many, it lists the nearest."""
    near = valid if len(valid) <= 24 else difflib.get_close_matches(str(name), valid, 8, 0)
    return ArgumentError(f"There is no {kind} {name!r}. The valid names include {', '.join(near)}.")
