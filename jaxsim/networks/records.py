"""One path of a network, as a table of its customers' visits."""

import functools
import math
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core import trees
from jaxsim.core.errors import ArgumentError, ModelError, ReliabilityWarning
from jaxsim.core.keys import Keys, replication_key, words
from jaxsim.core.status import Status
from jaxsim.core.tracing import usual_precision
from jaxsim.networks.event import Act, Event
from jaxsim.networks.measures import Measures, Request
from jaxsim.networks.parts import MOST_CUSTOMERS
from jaxsim.networks.plan import Plan
from jaxsim.networks.state import State, World
from jaxsim.networks.tables import Tables
from jaxsim.networks.totals import Books, no_totals
from jaxsim.networks.traffic import Traffic

if TYPE_CHECKING:
    import pandas as pd

_BLOCK, _MOST_EVENTS = 2048, 2 * 10**7
_TIMES = ("arrived", "started", "finished", "left")
# The time that an act sets, and how the visit stands after it.
_EFFECTS = {
    Act.ARRIVE: ("arrived", "waiting"),
    Act.START: ("started", "in service"),
    Act.START_AFTER_WAIT: ("started", "in service"),
    Act.FINISH: ("finished", "blocked"),
    Act.LEAVE: ("left", "served"),
    Act.ABANDON: ("left", "abandoned"),
    Act.LOST: ("left", "lost"),
    Act.BALK: ("left", "balked"),
}


def records(plan: Plan, duration: float, seed: Any) -> "pd.DataFrame":
    """See `Network.records`."""
    traffic = Traffic(plan)
    if (events := traffic.pace * duration) > _MOST_EVENTS:
        raise ArgumentError(f"That path would have about {events:.2g} events. Shorten duration.")
    tables, measures = Tables.of(plan), Measures.of(plan, Request(), None)
    places = traffic.places(duration)
    with usual_precision():
        keys = Keys(*words(replication_key(seed, 0)), jnp.int32(0))
        while True:
            state, blocks = _start(tables, places, keys), []
            while state.world.now < duration and state.fault == Status.OK:
                state, block = _events(tables, measures, state, keys, duration)
                blocks.append(jax.device_get(block))
            if state.fault == Status.OK:
                break
            if (places := 4 * places) > MOST_CUSTOMERS:
                raise ModelError("Too many customers were present at once. Shorten duration.")
        if plan.knot and state.deadlocked(tables):
            text = "The path ended in deadlock: see the visits whose outcome is 'blocked'."
            warnings.warn(text, ReliabilityWarning, stacklevel=3)
    times, happened, names, stops = (np.concatenate(part) for part in zip(*blocks, strict=True))
    event, act = np.nonzero(happened)
    columns = times[event], act, names[event, act], stops[event, act]
    return _visits(plan, zip(*(column.tolist() for column in columns), strict=True))


@functools.partial(jax.jit, static_argnums=1)
def _start(tables: Tables, places: int, keys: Keys) -> State:
    tables = trees.as_arrays(tables)
    return State.empty(tables, places, World.first(tables, keys, jnp.bool(False))[0])


@jax.jit
def _events(tables: Tables, measures: Measures, state: State, keys: Keys, end: float) -> Any:
    tables = trees.as_arrays(tables)

    def one(state: State, _: None) -> tuple[State, Any]:
        books = Books(measures, tables.period, no_totals(tables, measures, state))
        event = Event(tables, state, keys, books, jnp.minimum(end, state.world.part_end(tables)))
        state, log = event.state(), zip(*(event.log[act] for act in Act), strict=True)
        world = state.world.turned(tables)
        return state._replace(world=world), (world.now, *map(jnp.stack, log))

    return jax.lax.scan(one, state, length=_BLOCK)


def _visits(plan: Plan, acts: Iterable[tuple[float, Any, int, int]]) -> "pd.DataFrame":
    import pandas as pd

    visits: list[dict[str, Any]] = []
    latest: dict[int, dict[str, Any]] = {}
    for time, act, name, stop in acts:
        if act == Act.ARRIVE:
            number = latest[name]["customer"] if name in latest else len(latest)
            station, kind, _ = plan.stops[stop]
            latest[name] = {"customer": number, "kind": kind, "station": station}
            latest[name] |= dict.fromkeys(_TIMES, math.nan)
            visits.append(latest[name])
        field, outcome = _EFFECTS[act]
        latest[name] |= {field: time, "outcome": outcome}
    frame = pd.DataFrame(visits, columns=["customer", "kind", "station", *_TIMES, "outcome"])
    frame.insert(7, "wait", frame["started"] - frame["arrived"])
    return frame
