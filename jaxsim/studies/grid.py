"""From a user's grid to a table of values for each leaf of a method that varies."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxsim.core.arguments import require_instance
from jaxsim.core.errors import ArgumentError, JaxsimError
from jaxsim.core.keys import is_key
from jaxsim.core.method import Method
from jaxsim.core.trees import dotted
from jaxsim.networks.network import Network

Point: TypeAlias = dict[str, Any]
# Keyed by the leaves' places in `jax.tree.leaves(method)`, with a row for each point.
Tables: TypeAlias = dict[int, np.ndarray]

_PARAMS = jax.tree_util.GetAttrKey("params")


def points_of(grid: Any, subject: Any) -> tuple[Point, ...]:
    """Every combination of a dict of lists, the last name varying fastest, or the listed points.

    A listed point that leaves a name out has the value in `subject`, which is what is swept.
    """
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):
        grid = grid.to_dict("records")
    if isinstance(grid, Mapping):
        axes = [_listed(f"The values of {name!r}", values) for name, values in grid.items()]
        combinations = itertools.product(*(list(map(_plain, axis)) for axis in axes))
        combined = [dict(zip(grid, values, strict=True)) for values in combinations]
        if grid and all(isinstance(name, str) for name in grid):
            return tuple(combined)
        grid = combined
    points = _listed("grid", grid)
    for point in points:
        if not (isinstance(point, Mapping) and point and all(isinstance(n, str) for n in point)):
            raise ArgumentError(
                'grid must map names to lists, as in {"load": [0.5, 0.9]}, or be a list of '
                f'points such as {{"load": 0.5}}. It has the point {point!r}.'
            )
    names = dict.fromkeys(name for point in points for name in point)
    usual = _values_in(subject) if any(len(point) < len(names) for point in points) else {}
    for point in points:
        if missing := [name for name in names if name not in point and name not in usual]:
            raise ArgumentError(
                f"The points have different names: {point} lacks {missing[0]!r}, and the model "
                "has no value of that name to stand in."
            )
    filled = (usual | dict(point) for point in points)
    return tuple({name: _plain(point[name]) for name in names} for point in filled)


def _values_in(subject: Any) -> Point:
    """The named parameters of a network or a method, or the defaults of a function."""
    if isinstance(network := getattr(subject, "network", subject), Network):
        return network.params
    if isinstance(subject, Method):
        leaves = jax.tree.leaves(subject)
        return {name: leaves[places[0]] for name, places in _named_places(subject).items()}
    given = inspect.signature(subject).parameters.values() if callable(subject) else ()
    return {each.name: each.default for each in given if each.default is not each.empty}


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, jax.Array):
        values = np.asarray(values)
    scalar = isinstance(values, np.ndarray) and not values.ndim
    if scalar or isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ArgumentError(f"{name} must be a list, not {values!r}.")
    numbers = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf"
    if not (listed := values.tolist() if numbers else list(values)):  # type: ignore[attr-defined]
        raise ArgumentError(f"{name} must not be empty.")
    return listed


def _plain(value: Any) -> Any:
    if type(value) is not float and isinstance(value, np.generic | np.ndarray | jax.Array):
        return np.array(value) if value.ndim else value.item()
    return value


def _named_places(method: Method[Any]) -> dict[str, list[int]]:
    """Where each of the chain's parameters is among the leaves. Nested ones have dotted names."""
    places: dict[str, list[int]] = {}
    for place, (path, _) in enumerate(jax.tree.leaves_with_path(method)):
        inner = path[path.index(_PARAMS) + 1 :] if _PARAMS in path else ()
        # As in `with_params`, only a dict gives names. Other params may be derived tables.
        if inner and isinstance(inner[0], jax.tree_util.DictKey):
            places.setdefault(dotted(inner), []).append(place)
    return places


def parameter_tables(method: Method[Any], points: Sequence[Point]) -> Tables:
    """The tables for a grid over the chain's parameters."""
    leaves, places = jax.tree.leaves(method), _named_places(method)
    tables = {}
    for name in points[0]:
        if name not in places:
            valid = ", ".join(places) or "none, since the chain has no dict of params"
            raise ArgumentError(
                f"There is no parameter {name!r}. The valid names: {valid}. To vary anything "
                "else, such as burn_in, give sweep a function that makes the method."
            )
        for place in places[name]:
            tables[place] = _table(name, [point[name] for point in points], leaves[place])
    return tables


def _table(name: str, values: Sequence[Any], usual: Any) -> np.ndarray:
    def stacked(rows: Sequence[Any]) -> np.ndarray | None:
        try:
            table = np.asarray(rows)
        except ValueError:
            return None
        fits = table.dtype.kind in "biuf" and table.shape[1:] == np.shape(usual)
        return table if fits and not np.isnan(table).any() else None

    if (table := stacked(values)) is None:
        value = next((value for value in values if stacked([value]) is None), values)
        wanted = f"an array of shape {np.shape(usual)}" if np.ndim(usual) else "a number"
        raise ArgumentError(f"Each value of {name!r} must be {wanted}, not {value!r}.")
    # Whole numbers may stand for a float. Fractions must not be cut to fit an integer.
    return table.astype(np.result_type(table, np.asarray(usual)))


def built(make: Callable[..., Any], points: Sequence[Point]) -> list[Any]:
    """The method or the network that a user's function makes at each point."""
    signature = inspect.signature(make)
    try:
        signature.bind(**points[0])
    except TypeError as error:
        raise ArgumentError(
            f"The grid's names, {', '.join(points[0])}, do not fit the function. The valid "
            f"names: {', '.join(signature.parameters)}."
        ) from error
    methods = []
    for point in points:
        try:
            methods.append(make(**point))
        except JaxsimError as error:
            error.add_note(f"At the grid point {point}.")
            raise
        if not isinstance(methods[-1], Network):
            require_instance("The function's result", methods[-1], Method, "a method")
    return methods


def method_tables(methods: Sequence[Method[Any]], points: Sequence[Point]) -> Tables:
    """The tables for the leaves in which some methods differ."""
    forms = [(jax.tree.structure(m), list(map(np.shape, jax.tree.leaves(m)))) for m in methods]
    for form, point in zip(forms, points, strict=True):
        if form != forms[0]:
            raise ArgumentError(
                f"The methods at {points[0]} and {point} differ in more than numbers, so they "
                "cannot share a program. Define f and step once, outside the function, pass "
                "numbers to them through params, and keep sizes and options the same."
            )
    tables = {}
    for place, column in enumerate(zip(*map(jax.tree.leaves, methods), strict=True)):
        if all(leaf is column[0] for leaf in column):
            continue
        if isinstance(column[0], jax.Array) and is_key(column[0]):
            if any((leaf != column[0]).any() for leaf in column):
                raise ArgumentError("A JAX key in the method cannot vary over the grid.")
        elif not all(np.array_equal(leaf, column[0]) for leaf in column):
            tables[place] = np.stack(column)
    return tables
