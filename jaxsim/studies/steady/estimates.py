"""What `steady_state` returns."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxsim.networks.measures import AT_STATIONS, PROFILE
from jaxsim.networks.plan import SYSTEM
from jaxsim.results.estimate import Estimate
from jaxsim.results.html import Table
from jaxsim.results.tables import rounded
from jaxsim.studies.steady.choice import Choice, explanation

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = 4


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyStateEstimate(Estimate):
    """An Estimate that says how it was made. Its `steps` leave out the pilot's.

    Attributes:
        method: "regenerative", "unbiased_mcmc", "coupled" for a network's copies, or
            "time_average". Only the last has warm-up bias.
        settings: What was tuned, such as the atom or the burn-in.
        reason: Why that method was chosen, and what else was tried.
        assumptions: What must hold for the interval to be right.
    """

    _kind = "steady_state"

    method: str
    settings: dict[str, Any]
    reason: str
    assumptions: str

    @classmethod
    def _of(cls, run: Estimate, choice: Choice, warnings: tuple[str, ...], **own: Any) -> Self:
        """A run's result, with the choice's account. `own` adds fields, or replaces some."""
        account: dict[str, Any] = {
            "method": choice.name,
            "settings": choice.settings,
            "reason": choice.reason,
            "assumptions": choice.assumptions,
        } | own
        tuning = run._origin.identity.tuning if run._origin else {}
        # A formula's lengths are those of the method within it.
        ran = {name.removeprefix("method."): rows[0] for name, rows in tuning.items()}
        settings = account["settings"]
        if kept := {n: ran[n].item() for n in settings if n in ran and ran[n] != settings[n]}:
            account["settings"] = settings | kept
            account["reason"] += " The checkpoint keeps the lengths of an earlier pilot."
        return cls(run._tally, warnings, _origin=run._origin, **account)

    def _paragraphs(self) -> list[str]:
        account = explanation(self.method, self.settings, self.reason, self.assumptions)
        return [*super()._paragraphs(), *account]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkEstimate(SteadyStateEstimate):
    """A network's measures, by station and then by kind.

    Attributes:
        stations: The stations' names, in the order in which they were added.
    """

    _kind = "network"

    stations: tuple[str, ...]

    def to_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """A row for each measure, with the `kind` and the `part` of the period where it has one."""
        import pandas as pd

        columns = ["station", "kind", "measure", "part", "mean", "stderr"]
        rows = self._rows(level)
        frame = pd.DataFrame([row[:-1] for row in rows], columns=columns)
        reach = np.array([row[-1] for row in rows])
        frame["part"] = frame["part"].astype("Int64")
        return frame.assign(low=frame["mean"] - reach, high=frame["mean"] + reach)

    def _rows(self, level: float) -> list[tuple[Any, ...]]:
        """(station, kind, measure, part, mean, stderr, half-width), in the order of a table."""

        def rows() -> Iterator[tuple[Any, ...]]:
            figures = (jax.tree.leaves(x) for x in (self.mean, self.stderr, self.half_width(level)))
            paths = (path for path, _ in jax.tree.leaves_with_path(self.mean))
            for path, *values in zip(paths, *figures, strict=True):
                station, *between, measure = (key.key for key in path)
                kind = between[0] if between and between[0] != PROFILE else None
                for part, row in enumerate(np.reshape(values, (3, -1)).T.tolist()):
                    yield station, kind, measure, part if PROFILE in between else None, *row

        def order(row: tuple[Any, ...]) -> tuple[Any, ...]:
            return [*self.stations, SYSTEM].index(row[0]), row[1] or "", _place(row[2])

        return sorted(rows(), key=order)

    def _tables(self) -> list[Table]:
        cells: dict[tuple[Any, ...], dict[str, str]] = {}
        measures = self._rows(0.95)
        for station, kind, measure, part, mean, _, reach in measures:
            if part is None and (mean or reach):
                text = f"{rounded(mean, reach)} ± {rounded(reach, reach)}"
                cells.setdefault((station, kind), {})[measure] = text
        names, tables = sorted(set(itertools.chain(*cells.values())), key=_place), []
        for first in range(0, len(names), _COLUMNS):
            header = names[first : first + _COLUMNS]
            rows = [
                [f"{station}, {kind}" if kind else station, *(row.get(name, "") for name in header)]
                for (station, kind), row in cells.items()
                if row.keys() & header
            ]
            tables.append((["", *header], rows))
        caption = (
            f"95% intervals, from {self.replications:,} replications and {self.steps:,} events"
        )
        if any(row[3] is not None for row in measures):
            caption += ". to_frame() has the profile"
        tables = tables or [([""], [])]
        return [(*table, caption * (table is tables[-1])) for table in tables]


def _place(measure: str) -> tuple[int, int, str]:
    usual = list(AT_STATIONS)
    return usual.index(measure) if measure in usual else len(usual), ">" not in measure, measure
