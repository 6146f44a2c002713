"""A queueing network, as an analyst describes it."""

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from jaxsim.core.arguments import at_least, between, one_of, require_instance, whole_number
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.method import Method
from jaxsim.networks import parameters, parts
from jaxsim.networks.epochs import for_duration
from jaxsim.networks.measures import Request
from jaxsim.networks.parts import ByKind, Source, Station
from jaxsim.networks.plan import Description, Plan
from jaxsim.networks.records import records
from jaxsim.networks.traffic import Traffic

if TYPE_CHECKING:
    import pandas as pd


class Network:
    """Stations, the customers who come to them, and the routes between them.

    Give it to `steady_state`, `choose_method` or `sweep`. Wherever a law is wanted, a number is a
    constant, and a frozen `scipy.stats` distribution serves too.

    Args:
        period: The length of the day or week over which rates and shifts repeat, if any do. Give
            them as a list for equal parts of it, or as a dict from the times at which they start.

    >>> desk = js.Network()
    >>> desk.station("clerk", service=js.random.Exponential(mean=1.0))
    >>> desk.arrivals("clerk", rate=0.5)
    >>> round(js.steady_state(desk, seed=0).mean["clerk"]["wait"], 1)
    1.0
    """

    def __init__(self, period: float | None = None) -> None:
        period = None if period is None else between("period", period)
        self._description = Description(period, {}, [], {}, {})
        self._request = Request()
        # Each call's arguments, under the start of their dotted names.
        self._calls: dict[str, parameters.Call] = {}

    def station(
        self,
        name: str,
        service: Any = None,
        servers: Any = 1,
        room: float | None = None,
        patience: Any = None,
        *,
        when_full: str = "block",
        balking: Any = None,
        priority: Any = None,
        preemptive: bool = False,
        sharing: bool = False,
        breakdowns: Any = None,
    ) -> None:
        """Add a station. `service`, `patience` and `balking` may each be a dict, by kind.

        Args:
            service: The law of a service's duration.
            servers: A number, `math.inf`, or shifts. A server whose shift ends finishes first.
            room: The waiting places, apart from the servers. By default there is no limit.
            patience: The law of how long a customer waits for service before leaving the network.
            when_full: What befalls a customer from another station: "block" holds it at its
                server until there is a place, and "lose" loses it. One from outside is lost.
            balking: The chances of leaving at once on finding 0, 1, 2, ... customers present.
                The last holds for all larger numbers.
            priority: Kinds in the order of service. Otherwise it is first come, first served.
            preemptive: A customer displaces one of lower priority, whose service later resumes.
            sharing: Processor sharing: nobody waits, and the servers are split among all present.
            breakdowns: (the law of the time until the whole station fails, that of its repair).
                It can fail while idle. Services pause, and then resume.
        """
        given = {key: value for key, value in locals().items() if key not in ("self", "name")}
        if parts.label("A station's name", name) in self._description.stations:
            raise ModelError(f"There is already a station {name!r}.")
        for flag in ("preemptive", "sharing"):
            require_instance(flag, given[flag], bool, "True or False")
        if breakdowns is not None:
            if not isinstance(breakdowns, tuple | list) or len(breakdowns) != 2:
                raise ArgumentError("breakdowns must be a pair: (time to failure, time to repair).")
            life = parts.as_gaps(f"The time to failure of {name!r}", breakdowns[0])
            breakdowns = life, parts.as_law(f"The time to repair {name!r}", breakdowns[1])
        station = Station(
            name,
            ByKind.of(f"The service at {name!r}", service, parts.as_law),
            self._schedule(f"The number of servers at {name!r}", servers, parts.as_count),
            None if room is None else parts.as_count(f"The room at {name!r}", room),
            one_of("when_full", when_full, ("block", "lose")) == "block",
            ByKind.of(f"The patience at {name!r}", patience, parts.as_law),
            ByKind.of(f"balking at {name!r}", balking, parts.as_chances),
            parts.as_priority(f"The priority at {name!r}", priority),
            preemptive,
            sharing,
            breakdowns,
        )
        parts.require_consistent(station)
        self._description.stations[name] = station
        self._note(name, "station", given, name=name)

    def arrivals(
        self,
        station: Any = None,
        rate: Any = None,
        *,
        gaps: Any = None,
        batch: Any = None,
        kind: str | None = None,
        shortest: Any = None,
    ) -> None:
        """Add a stream of customers from outside.

        Args:
            station: Where they arrive, or a dict of stations and chances that sum to 1.
            rate: The rate of a Poisson stream: a number, or a profile over the period.
            gaps: Or the law of the times between arrivals.
            batch: The law of how many come at each arrival. By default, one.
            kind: The name of their class, by which services, routes and priorities may differ.
            shortest: In place of `station`, a list: each joins the one that holds the fewest.
        """
        given = {"rate": rate, "gaps": gaps, "batch": batch}
        entry = parts.as_route("A stream of arrivals", station, shortest)
        if not math.isclose(sum(entry.chances.values()), 1):
            raise ModelError(f"The chances of arriving at each station must sum to 1: {station}.")
        first = next(iter(entry.chances))
        if (rate is None) == (gaps is None):
            raise ArgumentError(f"The arrivals at {first!r} need rate= or gaps=, and not both.")
        source = Source(
            _kind(kind),
            entry,
            None if rate is None else self._schedule(f"The rate at {first!r}", rate, at_least),
            None if gaps is None else parts.as_gaps(f"The gap between arrivals at {first!r}", gaps),
            None if batch is None else parts.as_batch(f"The batch at {first!r}", batch),
        )
        self._description.sources.append(source)
        stem = _stem(first, "arrivals", kind)
        self._note(stem, "arrivals", given, station=station, kind=kind, shortest=shortest)

    def population(self, station: str, count: int, *, kind: str | None = None) -> None:
        """Add customers who start at a station and never leave: machines, pallets or users."""
        entry = parts.Route({parts.label("The station of a population", station): 1.0})
        size = whole_number("A population", count, 1, parts.MOST_CUSTOMERS)
        self._description.sources.append(Source(_kind(kind), entry, population=size))
        stem = _stem(station, "population", kind)
        self._note(stem, "population", {"count": count}, station=station, kind=kind)

    def route(
        self, station: str, to: Any = None, *, shortest: Any = None, kind: str | None = None
    ) -> None:
        """Say where customers go after a station. With no route, they leave the network.

        Args:
            to: A station, or a dict of stations and chances. With the rest of 1, they leave.
            shortest: Or a list: each goes to the one that holds the fewest, with ties at random.
            kind: The only kind that follows this route. It overrides a route for all kinds.
        """
        key = parts.label("The station of a route", station), kind and _kind(kind)
        if key in self._description.routes:
            raise ModelError(f"There is already a route from {station!r}. Give it as one dict.")
        self._description.routes[key] = parts.as_route(f"The route from {station!r}", to, shortest)
        stem = _stem(station, "route", kind)
        self._note(stem, "route", {"to": to}, station=station, kind=kind, shortest=shortest)

    def itinerary(self, steps: Any, *, kind: str | None = None) -> None:
        """Have a kind visit stations in a fixed order, in place of routes. A station may recur.

        Its customers arrive at the first step. After the last they leave, or if they are a closed
        population, start again. A step is a station, or (station, the law of that service).
        """
        if (name := _kind(kind)) in self._description.itineraries:
            raise ModelError(f"The kind {name!r} has an itinerary already.")
        checked = []
        for step in parts.listed("An itinerary", steps):
            station, law = (
                step if isinstance(step, tuple | list) and len(step) == 2 else (step, None)
            )
            law = None if law is None else parts.as_law(f"The service at {station!r}", law)
            checked.append((parts.label("A step of an itinerary", station), law))
        self._description.itineraries[name] = checked
        self._note(f"{name}.itinerary", "itinerary", {"steps": steps}, kind=kind)

    def measure(
        self,
        *,
        wait_over: Any = (),
        time_over: Any = (),
        quantiles: Any = (),
        profile: int | None = None,
        only: Any = None,
    ) -> None:
        """Ask for more than the usual measures, or for fewer. It replaces any earlier request.

        Args:
            wait_over: One or more times t. Each station gains "wait>t", the share of those who
                start service that waited longer.
            time_over: Likewise "time>t", for the time in the system.
            quantiles: One or more probabilities. 0.95 gives "wait_p95", and the system "time_p95".
            profile: Cut the period into so many equal parts, and give each measure over each.
            only: The dotted names to estimate, such as ["triage.wait", "system"].
        """
        if profile is not None and self._description.period is None:
            raise ArgumentError("A profile needs a period to cut up: js.Network(period=24).")
        self._request = Request.of(wait_over, time_over, quantiles, profile, only)

    @property
    def params(self) -> dict[str, Any]:
        """Every number that `with_params` and `sweep` can vary, by its dotted name."""
        return parameters.numbers_of(self._calls)

    def with_params(self, changes: Mapping[str, Any] | None = None, **named: Any) -> Self:
        """A copy with some values changed, as in {"triage.servers": 5, "ward.service.low": 8}.

        They may also be given as keywords, as for a Chain: `with_params(**choice.best)`.
        """
        changes = {} if changes is None else changes
        require_instance("changes", changes, Mapping, 'a dict such as {"triage.servers": 5}')
        changed = type(self)(self._description.period)
        changed._request = self._request
        for call in parameters.changed(self._calls, {**changes, **named}):
            getattr(changed, call.method)(**call.fixed, **call.values)
        return changed

    def loads(self) -> dict[str, float]:
        """The work offered to each station over what its servers can do, by traffic equations.

        A station with a load over 1 is taken to pass on what it can serve. Other losses are left
        out, and for a closed population or a choice of the shortest queue the loads are rough.
        """
        return dict(
            zip(self._description.stations, Traffic(self._plan()).loads.tolist(), strict=True)
        )

    def for_duration(
        self, duration: float, warm_up: float = 0.0, *, coupled: bool = False
    ) -> Method[Any]:
        """A method for `run` and `sweep`: start empty, and measure `duration` after `warm_up`.

        The measures pool all the replications' customers, and leave out waits that are unfinished
        at the end. With `coupled`, a second copy that starts `warm_up` late removes the bias of
        the empty start, and `duration` must be a multiple of `warm_up`.
        """
        return for_duration(self.with_params({}), duration, warm_up, coupled)

    def records(self, duration: float, *, seed: Any) -> "pd.DataFrame":
        """One path from empty, with a row for each visit of a customer to a station.

        The columns are `customer`, `kind`, `station`, the times `arrived`, `started`, `finished`
        and `left`, then `wait` and `outcome`. It is replication 0 of `for_duration(duration)`.
        """
        return records(self._plan(), between("duration", duration), seed)

    def __repr__(self) -> str:
        return f"Network of {', '.join(self._description.stations) or 'no stations'}"

    def _plan(self) -> Plan:
        return Plan(self._description)

    def _schedule(self, name: str, value: Any, convert: Any) -> parts.Schedule:
        return parts.as_schedule(name, value, self._description.period, convert)

    def _note(self, stem: str, method: str, values: dict[str, Any], /, **fixed: Any) -> None:
        name, number = stem, 1
        while name in self._calls:
            name = f"{stem}{(number := number + 1)}"
        self._calls[name] = parameters.Call(method, copy.deepcopy(fixed), parameters.kept(values))


def _kind(kind: Any) -> str:
    return parts.ANYONE if kind is None else parts.label("kind", kind)


def _stem(station: str, part: str, kind: str | None) -> str:
    return f"{station}.{part}" if kind is None else f"{station}.{part}.{kind}"
