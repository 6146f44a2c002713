"""Pictures of a sweep."""

import math
import numbers
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxsim.core.arguments import between, one_of, require_instance
from jaxsim.core.errors import ArgumentError
from jaxsim.plots import canvas
from jaxsim.results.sweep import Sweep, _shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 10  # The colours repeat after this many.
_MOST_TICKS, _MOST_DESIGNS = 12, 6


class Parameter(NamedTuple):
    """A swept parameter: its distinct values in order, and which of them each point has."""

    name: str
    values: list[Any]
    codes: np.ndarray
    numeric: bool

    @classmethod
    def of(cls, result: Sweep, name: str) -> Self:
        given = [point[name] for point in result.points]
        numeric = all(_is_number(value) for value in given)
        keys: list[Any] = list(map(float, given)) if numeric else list(map(_shown, given))
        values = sorted(set(keys)) if numeric else list(dict.fromkeys(keys))
        places = {value: place for place, value in enumerate(values)}
        return cls(name, values, np.array([places[key] for key in keys]), numeric)

    @classmethod
    def of_designs(cls, parameters: list[Self]) -> Self:
        """One that stands for several, with a value for each point."""
        lines = ([f"{p.name} = {_shown(p.values[code])}" for code in p.codes] for p in parameters)
        labels = ["\n".join(design) for design in zip(*lines, strict=True)]
        return cls("design", labels, np.arange(len(labels)), numeric=False)

    def follows(self, other: Self) -> bool:
        """Whether the other's value fixes this one's, so that it adds no dimension to the grid."""
        return len(set(zip(self.codes, other.codes, strict=True))) == len(other.values)

    def mark(self, axis: Any) -> None:
        """Label the positions 0, 1, ... of an axis with the values."""
        places = range(0, len(self.values), math.ceil(len(self.values) / _MOST_TICKS))
        labels = [f"{value:.4g}" if self.numeric else value for value in self.values]
        axis.set_ticks(places, [canvas.literal(labels[place]) for place in places])


def sweep(
    result: Sweep,
    *,
    x: str | None = None,
    output: str | int | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """A curve with intervals if one parameter was swept, or a heat map if two were.

    A few listed designs stand side by side. A point that failed, or was not reached, is marked
    with a cross.

    Args:
        x: Draw curves against this parameter, one for each combination of the others. With three
            or more parameters that is always done, by default against the one with most values.
    """
    require_instance("result", result, Sweep, "from jaxsim.sweep")
    names, level = result._names(), between("level", level, 0, 1)
    place = canvas.place_of(output, names)
    mean, reach = np.full((2, len(result)), np.nan)
    for i, cell in enumerate(result._cells):
        if cell.tally:
            mean[i] = cell.tally.summary.mean[place]
            reach[i] = cell.tally.summary.half_width(level)[place]
    swept = {name: Parameter.of(result, name) for name in result.points[0]}
    if x is None:
        across = max(swept.values(), key=lambda parameter: len(parameter.values))
    else:
        across = swept[one_of("x", x, swept)]
    others = [parameter for parameter in swept.values() if not parameter.follows(across)]
    if x is None and _are_scattered(others, len(result)):
        across, others = Parameter.of_designs([across, *others]), []
    if x is None and len(others) == 1:
        ax = _heat_map(ax, across, others[0], mean, canvas.quantity(names[place]))
        ylabel = canvas.literal(others[0].name)
    else:
        ax, ylabel = _curves(ax, across, others, mean, reach), canvas.quantity(names[place], level)
    return canvas.finished(ax, canvas.literal(across.name), ylabel, result.warnings)


def _are_scattered(others: list[Parameter], points: int) -> bool:
    """Whether a few points were listed, of which no two would lie on one curve."""
    curves = set(zip(*(other.codes for other in others), strict=True))
    return len(others) > 1 and len(curves) == points <= _MOST_DESIGNS


def _curves(
    ax: "Axes | None",
    across: Parameter,
    others: list[Parameter],
    mean: np.ndarray,
    reach: np.ndarray,
) -> "Axes":
    curves: dict[tuple[int, ...], list[int]] = {}
    for i in np.argsort(across.codes, kind="stable"):
        curves.setdefault(tuple(other.codes[i] for other in others), []).append(i)
    if len(curves) > _MOST_CURVES:
        raise ArgumentError(
            f"Against {across.name} there would be {len(curves):,} curves, and {_MOST_CURVES} is "
            "the most that can be told apart. Choose another x, or draw a part of to_frame()."
        )
    ax = canvas.axes(ax)
    at = np.take(across.values, across.codes) if across.numeric else across.codes
    for codes, points in sorted(curves.items()):
        parts = (f"{p.name} = {_shown(p.values[c])}" for p, c in zip(others, codes, strict=True))
        name, y, error = ", ".join(parts), mean[points], reach[points]
        if across.numeric and len(points) > 40:
            canvas.banded(ax, at[points], y, y - error, y + error, name)
        else:
            style = "o-" if across.numeric else "o"
            label = canvas.literal(name)
            ax.errorbar(at[points], y, error, fmt=style, markersize=4, capsize=3, label=label)
    if not across.numeric:
        across.mark(ax.xaxis)
    elif (at % 1 == 0).all() and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True)
    missing = at[np.isnan(mean)]
    _crosses(ax, missing, np.full(len(missing), 0.03), transform=ax.get_xaxis_transform())
    return ax


def _heat_map(
    ax: "Axes | None", across: Parameter, up: Parameter, mean: np.ndarray, label: str
) -> "Axes":
    table = np.full((len(up.values), len(across.values)), np.nan)
    table[up.codes, across.codes] = mean
    ax = canvas.axes(ax)
    image = ax.imshow(table, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=label)
    across.mark(ax.xaxis)
    up.mark(ax.yaxis)
    _crosses(ax, across.codes[np.isnan(mean)], up.codes[np.isnan(mean)])
    return ax


def _crosses(ax: "Axes", x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    if len(x):
        ax.plot(x, y, "x", color="firebrick", label="no estimate", **style)


def _is_number(value: Any) -> bool:
    """Whether a value has a place on a number line."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
