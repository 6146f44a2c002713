"""Runs of a network that double in length until copies meet, or until paths forget their start."""

import collections
import dataclasses
import math
from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError, ReplicationError
from jaxsim.core.status import Status
from jaxsim.networks.cycles import is_atom, may_regenerate
from jaxsim.networks.epochs import NetworkRun, network_run
from jaxsim.networks.method import DEADLOCK, OVERLOAD, NetworkMethod
from jaxsim.networks.model import Model
from jaxsim.networks.traffic import rounded_up
from jaxsim.studies.running import run_quietly

_PAIRS, _PATHS = 64, 256
# Corrections are small beside the noise of the measured epochs, so a tenth of pairs may need one.
_ENOUGH_MET = 0.9
_FEWEST_EVENTS = 100
# Between epochs that are one apart. A drift is judged in standard errors.
_MOST_CORRELATION, _MOST_DRIFT = 0.25, 4
_LEAST_WITNESSES = 4
# A queue this long, that has twice kept pace with time, is taken to grow without end.
_RUNAWAY = 1000


@dataclasses.dataclass
class Findings:
    """What a pilot has learnt of one network.

    Attributes:
        met: The share of pairs that met within the lag, or 0 if too few did. `tried` then says so.
        memory: A time in which paths forget their past if `settled`, and else the longest tried.
        atom: Common counts at the stops, from which the network starts afresh.
        queues: The mean queue at each stop, at the end of each longer run.
    """

    model: Model
    met: float = 0.0
    tried: str = ""
    memory: float = 0.0
    settled: bool = False
    atom: np.ndarray | None = None
    queues: list[np.ndarray] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Pilot:
    """A pilot for one network, or for all of a sweep's. `places` and `lag` grow to suit all."""

    seed: Any
    budget: int
    dtype: Any
    places: int
    lag: float = 0.0

    def diagnostics(self, method: NetworkMethod[Any], replications: int) -> dict[str, np.ndarray]:
        """Those of each replication of a run."""
        options = {"seed": self.seed, "dtype": self.dtype, "keep_draws": True, "progress": False}
        method = method._replace(places=self.places)
        draws = run_quietly(method, replications=replications, **options).draws
        assert draws is not None
        return draws.diagnostic

    def study(self, found: Findings) -> None:
        """Fill in the findings. With no steady state, give the model a refusal, and raise."""
        if found.model.plan.closed:
            found.tried = "Copies of a closed population share no arrivals, and so never meet."
        else:
            self._couple(found)
        if not found.met:
            self._settle(found)

    def _couple(self, found: Findings) -> None:
        model, traffic = found.model, found.model.traffic
        # A larger network takes more events to do anything, and is allowed them.
        size = len(model.plan.stations) + traffic.flows @ traffic.means
        most = self.budget / (3 * _PATHS) * np.clip(size / 25, 1, 4) / traffic.pace
        epoch = self.lag or shortest_epoch(model)
        while True:
            pairs = network_run(model, epoch, epoch, 1, coupled=True, last_epoch=1)
            if (met := 1 - self._watch(found, pairs, _PAIRS)["apart"].mean()) >= _ENOUGH_MET:
                found.met, self.lag = float(met), epoch
                return
            if 2 * epoch > most:
                found.tried = (
                    f"Only {met:.0%} of pilot pairs that served the same customers had met after "
                    f"{epoch:.4g} time units, as happens where servers are seldom idle. If a load "
                    "is near 1, a pilot_budget a hundred times as large may let them meet."
                )
                return
            epoch *= 2

    def _settle(self, found: Findings) -> None:
        model, found.memory, found.queues = found.model, shortest_epoch(found.model), []
        while True:
            seen = self._watch(found, network_run(model, found.memory, found.memory, 3), _PATHS)
            found.settled = _forgets(seen["first"], seen["drift"])
            if found.settled or 8 * found.memory * model.traffic.pace * _PATHS > self.budget:
                break
            found.memory *= 2
        if found.settled and may_regenerate(model):
            for counts, times in collections.Counter(map(tuple, seen["final"])).most_common():
                if times >= _LEAST_WITNESSES and is_atom(model.plan, np.array(counts)):
                    found.atom = np.array(counts, int)
                    return

    def _watch(self, found: Findings, method: NetworkRun, count: int) -> dict[str, np.ndarray]:
        """A run's diagnostics, unless it shows that the network has no steady state."""
        model, plan = found.model, found.model.plan
        try:
            seen = self.diagnostics(method, count)
        except ReplicationError as error:
            if error.status not in (DEADLOCK, Status.OVERFLOW):
                raise
            model.refusal = int(DEADLOCK if error.status == DEADLOCK else OVERLOAD)
            raise ModelError(f"A pilot run {method.explain(error.status)}") from None
        if (most := seen["final"].sum(axis=1).max()) > self.places:
            self.places = rounded_up(2 * most)
        pairs = zip(plan.homes, plan.patiences, strict=True)
        unbounded = [not (home.can_fill or patience or plan.closed) for home, patience in pairs]
        found.queues.append(seen["queue"].mean(axis=0) * unbounded)
        if len(found.queues) >= 3:
            early, middle, late = found.queues[-3:]
            if (
                runaway := (late > _RUNAWAY) & (late > 1.8 * middle) & (middle > 1.8 * early)
            ).any():
                model.refusal, stop = int(OVERLOAD), runaway.argmax()
                raise ModelError(
                    f"Station {plan.stops[stop].station!r} is overloaded: in a pilot, its queue "
                    f"grew in step with time, to {late[stop]:,.0f}. Blocking further on counts "
                    "against a station's servers too."
                )
        return seen


def _forgets(first: np.ndarray, drift: np.ndarray) -> bool:
    """Whether no stop's mean count drifts or recalls its past, and nor does their total."""
    first, drift = (np.column_stack([x, x.sum(axis=1)]) for x in (first, drift))
    drifts = np.abs(drift.mean(axis=0)) > _MOST_DRIFT * drift.std(axis=0) / len(drift) ** 0.5 + 1e-4
    early, late = (x - x.mean(axis=0) for x in (first, first + drift))
    spread = early.std(axis=0) * late.std(axis=0) + 1e-8
    return not (drifts | ((early * late).mean(axis=0) > _MOST_CORRELATION * spread)).any()


def shortest_epoch(model: Model) -> float:
    """The shortest that is worth a trial."""
    time = max(_FEWEST_EVENTS / model.traffic.pace, 2 * model.traffic.slowest)
    return in_whole_periods(model, float(f"{time:.1e}"))


def in_whole_periods(model: Model, time: float) -> float:
    """A time, rounded up if the network has a period."""
    period = model.plan.period
    return math.ceil(time / period - 1e-9) * period if period else time
