"""The parts of a network as the user gave them, each checked on its own."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxsim.core.arguments import at_least, whole_number
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.trees import is_traced
from jaxsim.random.continuous import Constant, GammaTimes
from jaxsim.random.family import Family
from jaxsim.random.laws import Gamma
from jaxsim.random.tabulated import Empirical, from_scipy

# (The share of the period at which a value takes effect, the value), from a share of 0.
Schedule: TypeAlias = tuple[tuple[float, float], ...]

ANYONE = "customer"
MOST_CUSTOMERS = 2**18


class ByKind(NamedTuple):
    """A setting for every kind of customer, or one for each kind that is named."""

    common: Any
    own: dict[str, Any]

    @classmethod
    def of(cls, name: str, value: Any, convert: Callable[[str, Any], Any]) -> "ByKind":
        if isinstance(value, Mapping):
            given = {kind: each for kind, each in value.items() if each is not None}
            return cls(None, {k: convert(f"{name} for {k!r}", each) for k, each in given.items()})
        return cls(None if value is None else convert(name, value), {})

    def of_kind(self, kind: str) -> Any:
        return self.own.get(kind, self.common)

    @property
    def given(self) -> bool:
        return self.common is not None or bool(self.own)


@dataclasses.dataclass(frozen=True)
class Station:
    """See `Network.station`. `priority` has the kinds of each level, the first served first."""

    name: str
    service: ByKind
    servers: Schedule
    room: float | None
    blocks: bool
    patience: ByKind
    balking: ByKind
    priority: tuple[tuple[str, ...], ...]
    preemptive: bool
    sharing: bool
    breakdowns: tuple[Family, Family] | None

    @property
    def most_servers(self) -> float:
        return max(count for _, count in self.servers)

    @property
    def places(self) -> float:
        """The waiting places, which may be infinitely many."""
        return math.inf if self.room is None else self.room

    @property
    def can_fill(self) -> bool:
        return self.most_servers + self.places < math.inf

    @property
    def can_delay(self) -> bool:
        """Whether anyone ever waits here."""
        short = self.breakdowns is not None or min(count for _, count in self.servers) < math.inf
        return short and self.places > 0 and not self.sharing

    def level(self, kind: str) -> int:
        """A kind's place in the order of service. Those that are not named come last."""
        named = (level for level, kinds in enumerate(self.priority) if kind in kinds)
        return next(named, len(self.priority))


class Route(NamedTuple):
    """Where customers go next: by these chances, or to whichever station holds the fewest."""

    chances: dict[str, float]
    shortest: bool = False


@dataclasses.dataclass(frozen=True)
class Source:
    """A stream of arrivals, which has a `rate` or `gaps`, or else a closed population."""

    kind: str
    entry: Route
    rate: Schedule | None = None
    gaps: Family | None = None
    batch: Family | None = None
    population: int | None = None


def label(name: str, value: Any) -> str:
    """The name of a station or of a kind."""
    if not isinstance(value, str) or not value:
        raise ArgumentError(f"{name} must be a name, such as 'triage', not {value!r}.")
    return value


def listed(name: str, values: Any) -> list[Any]:
    """One or more values, in the user's order."""
    ordered = isinstance(values, Sequence) or np.ndim(values) == 1
    if isinstance(values, str) or not ordered or not len(values):
        raise ArgumentError(f"{name} must be a list of one or more, not {values!r}.")
    return list(values)


def as_law(name: str, value: Any) -> Family:
    """A law of times or of counts, from a law, a number or a SciPy distribution."""
    if is_traced(value):
        raise ArgumentError(f"{name} cannot be traced. To vary a network's numbers, use sweep.")
    if isinstance(value, Gamma):
        value = GammaTimes(value.a, value.rate)
    elif hasattr(value, "ppf"):
        value = from_scipy(value)
    elif isinstance(value, numbers.Real) or getattr(value, "shape", None) == ():
        value = Constant(at_least(name, value))
    if not isinstance(value, Family):
        raise ArgumentError(
            f"{name} must be a number, a frozen scipy.stats distribution, or a law that cannot be "
            f"negative, such as js.random.LogNormal(mean=3, sd=1), not {value!r}. For a normal "
            "law use TruncatedNormal, and for observed values use Empirical."
        )
    if any(map(np.ndim, value._elementwise())):
        raise ArgumentError(f"{name} must be a law of one number, but its parameters are arrays.")
    outline = value.outline()
    if outline.lowest < 0:
        raise ModelError(
            f"{name} can be negative: its law reaches down to {outline.lowest:g}. Use one that "
            "starts at 0 or above, such as LogNormal or TruncatedNormal."
        )
    if not outline.mean < math.inf:
        raise ModelError(f"{name} has an infinite mean, so the network has no steady state.")
    return value


def as_gaps(name: str, value: Any) -> Family:
    """A law of the times between events that recur for ever."""
    if (law := as_law(name, value)).outline().mean <= 0:
        raise ModelError(f"{name} must have a mean above 0.")
    return law


def as_batch(name: str, value: Any) -> Family:
    """A law of whole numbers."""
    law = as_gaps(name, value)
    values = law.data if isinstance(law, Empirical) else getattr(law, "value", 0)
    if not law.outline().has_atoms or np.any(values % 1):
        raise ModelError(
            f"{name} must be a whole number, or a law of them such as Poisson or Empirical."
        )
    return law


def as_chances(name: str, values: Any) -> tuple[float, ...]:
    """A list of probabilities."""
    return tuple(at_least(f"Each chance of {name}", each, 0, 1) for each in listed(name, values))


def as_count(name: str, value: Any) -> float:
    """A whole number of 0 or more, where None and infinity mean no limit."""
    unlimited = value is None or (isinstance(value, numbers.Real) and value == math.inf)
    return math.inf if unlimited else whole_number(name, value, 0, 10**8)


def as_schedule(
    name: str, value: Any, period: float | None, convert: Callable[[str, Any], float]
) -> Schedule:
    """A number, a list for equal parts of the period, or a dict from starting times."""
    if not (isinstance(value, Mapping | list | tuple) or np.ndim(value)):
        return ((0.0, convert(name, value)),)
    if period is None:
        raise ArgumentError(
            f"{name} varies over time, so say how often it repeats: js.Network(period=24)."
        )
    if not isinstance(value, Mapping):
        values = listed(name, value)
        return tuple((i / len(values), convert(name, each)) for i, each in enumerate(values))
    starts = {at_least(f"A time in {name}", time) / period: each for time, each in value.items()}
    if not starts or max(starts) >= 1:
        raise ArgumentError(f"{name} needs starting times from 0 to under the period, {period:g}.")
    # The last value runs on past the end of the period, until the first takes effect.
    starts.setdefault(0.0, starts[max(starts)])
    return tuple((share, convert(name, starts[share])) for share in sorted(starts))


def average(schedule: Schedule) -> float:
    """The mean over the period."""
    shares, values = np.transpose(schedule)
    return float(np.diff(shares, append=1) @ values)


def as_route(name: str, to: Any, shortest: Any) -> Route:
    """A station's name, a dict of chances, or a list from which the shortest queue is chosen."""
    if (to is None) == (shortest is None):
        raise ArgumentError(f"{name} needs either a station, or a list as shortest=, and not both.")
    if shortest is not None:
        names = dict.fromkeys(label("A station", each) for each in listed("shortest", shortest))
        return Route(dict.fromkeys(names, 1 / len(names)), shortest=True)
    if not isinstance(to, Mapping):
        return Route({label(f"The station of {name[0].lower()}{name[1:]}", to): 1.0})
    chances = {
        label("A station", station): at_least(f"The chance of going to {station!r}", chance, 0, 1)
        for station, chance in to.items()
    }
    if (total := sum(chances.values())) > 1 + 1e-9:
        raise ModelError(f"{name} has chances that sum to {total:.10g}, which is more than 1.")
    return Route(chances)


def as_priority(name: str, order: Any) -> tuple[tuple[str, ...], ...]:
    """Kinds from first to last, where a list within the list holds kinds that rank equally."""
    if order is None:
        return ()
    levels = [
        [each] if isinstance(each, str) else listed(name, each) for each in listed(name, order)
    ]
    kinds = [label(f"Each kind in {name}", kind) for level in levels for kind in level]
    if len(set(kinds)) < len(kinds):
        raise ArgumentError(f"{name} names a kind twice: {order!r}.")
    return tuple(map(tuple, levels))


def require_consistent(station: Station) -> None:
    """Refuse settings that make no sense together."""
    name = station.name
    if not station.most_servers:
        raise ModelError(f"Station {name!r} never has a server.")
    if station.most_servers == math.inf and len(station.servers) > 1:
        raise ModelError(f"The shifts of {name!r} must each have a finite number of servers.")
    if station.preemptive and not station.priority:
        raise ModelError(f"Station {name!r} is preemptive, so it needs priority=, a list of kinds.")
    if station.preemptive and station.breakdowns:
        raise ModelError(f"Station {name!r} cannot have both preemption and breakdowns.")
    queueing = station.patience.given or station.priority
    if station.sharing and (queueing or station.breakdowns or len(station.servers) > 1):
        raise ModelError(
            f"Station {name!r} shares its servers among all present, so it cannot have patience, "
            "priority, shifts or breakdowns."
        )
