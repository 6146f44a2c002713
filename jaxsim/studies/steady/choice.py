"""Picks a method for a chain, and tunes it on a pilot."""

import dataclasses
import functools
import itertools
import math
import textwrap
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsim.core.arguments import whole_number
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ModelError, ReplicationError
from jaxsim.core.keys import derived_seed, replication_key
from jaxsim.core.method import Method
from jaxsim.core.regeneration import Atom, Regeneration
from jaxsim.core.status import Status
from jaxsim.core.trees import Tree
from jaxsim.engine.job import Job
from jaxsim.engine.runs import identity
from jaxsim.events.chain import EventChain
from jaxsim.finite.chain import FiniteChain
from jaxsim.finite.review import MOST_STATES
from jaxsim.finite.semi_markov import SemiMarkovChain
from jaxsim.methods.long_run import long_run
from jaxsim.methods.meeting.pilot import StuckError
from jaxsim.methods.meeting.unbiased import unbiased_mcmc
from jaxsim.methods.regenerative.cycles import regenerative
from jaxsim.methods.time_average import time_average
from jaxsim.results.tables import warning_lines
from jaxsim.storage.origin import Identity
from jaxsim.studies.running import run_quietly
from jaxsim.studies.steady import dispersal
from jaxsim.studies.steady.last_resort import USUAL_DOUBT, plan, regions_warning, sufficient
from jaxsim.studies.steady.paths import (
    BLOCKS,
    convergence_times,
    follow,
    hitting_times,
    with_shared_keys,
)
from jaxsim.studies.steady.retuning import retunable, settings_in
from jaxsim.studies.steady.survey import Survey, name_of

_PURPOSE = 0x70696C6F74
_PATHS, _PATHS_OF_LARGE_STATES, _LARGE_STATE = 256, 64, 4096
_PILOT_CYCLES = 1000
# Beyond this, waiting for a matrix's commonest state may cost more than a pilot.
_LONGEST_MEAN_CYCLE = 2000
# However soon paths seem to settle, they are followed for about this share of the budget.
_LEAST_SHARE = 1 / 8

_CYCLES_ASSUME = "a cycle's length and its sum of f have finite variances"
_FORGETS = "The chain has one steady state, and forgets its start in {:,} steps."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """A method that is tuned for a chain.

    Attributes:
        method: The method, for `run` or any study.
        name: "regenerative", "unbiased_mcmc" or "time_average".
        settings: What was tuned, such as the atom or the burn-in.
        reason: Why it was chosen, and what else was tried.
        assumptions: What must hold for its interval to be right.
        cost: Roughly the steps that a replication takes.
        warnings: Reasons to doubt any run of it.
    """

    method: Method[Any]
    name: str
    settings: dict[str, Any]
    reason: str
    assumptions: str
    cost: float
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        account = explanation(self.name, self.settings, self.reason, self.assumptions)
        return "\n".join([*account, *warning_lines(self.warnings)])


def explanation(name: str, settings: dict[str, Any], reason: str, assumptions: str) -> list[str]:
    """Paragraphs that say what was chosen."""
    tuned = ", ".join(f"{key}={value}" for key, value in jax.tree.map(_briefly, settings).items())
    method = f"{name} ({textwrap.shorten(tuned, 160)})" if tuned else name
    texts = f"Method: {method}", f"Why: {reason}", f"Assumes: {assumptions}"
    return [textwrap.fill(text, 88) for text in texts]


def _briefly(leaf: Any) -> Any:
    if np.ndim(leaf):
        return np.asarray(leaf).tolist() if np.size(leaf) <= 8 else f"an array {np.shape(leaf)}"
    number = np.asarray(leaf).item()
    return float(f"{number:.6g}") if isinstance(number, float) else number


def choose(
    chain: Chain, f: Any, seed: Any, regeneration: Any, pilot_budget: Any, dtype: Any
) -> Choice:
    """`choose_method`, with its warnings recorded and not raised."""
    job = Job.of(long_run(chain, f, steps=1, burn_in=0), seed, dtype=dtype)  # Checks the model.
    budget = whole_number("pilot_budget", pilot_budget, _PATHS * BLOCKS, 10**11)
    if regeneration is not None:
        reason, assumes = "A regeneration rule was given.", f"The rule is right; {_CYCLES_ASSUME}."
        return Choice(regenerative(chain, f, regeneration), "regenerative", {}, reason, assumes, 1)
    pilot = _Pilot(chain, f, derived_seed(seed, _PURPOSE), budget, job)
    choice = pilot.by_matrix() or pilot.by_own_rule() or pilot.by_coupling() or pilot.by_survey()
    reason = " ".join([*dict.fromkeys(pilot.tried), choice.reason])
    return dataclasses.replace(choice, method=retunable(choice.method, chain), reason=reason)


def in_force(choice: Choice, chain: Any, ran: Identity) -> Choice:
    """The choice that a run followed: the pilot's, unless a checkpoint was begun with another."""
    if ran.toolchain == identity.toolchain() or (found := settings_in(ran, chain)) is None:
        return choice
    name, settings = found
    now = explanation(choice.name, choice.settings, "", "")[0].removeprefix("Method: ")
    reason = (
        f"The checkpoint was tuned under {ran.toolchain}, and keeps that tuning. For a new run "
        f"the pilot would choose {now}. {choice.reason}"
    )
    assumes = choice.assumptions if name == choice.name else "That the earlier pilot was right."
    doubts = choice.warnings
    if name == "time_average":
        assumes = _FORGETS.format(settings["burn_in"])
        doubts = (
            f"Each run drops {settings['burn_in']:,} steps as a warm-up, as the checkpoint's did. "
            f"Bias may remain, and the interval leaves it out. A new run would use {now}.",
            *(text for text in doubts if not text.startswith(USUAL_DOUBT)),
        )
    return Choice(choice.method, name, settings, reason, assumes, choice.cost, doubts)


def jump_matrix(chain: Chain) -> FiniteChain | None:
    """The chain of a model's jumps, if it has a matrix that is small enough to solve."""
    jumps = chain.embedded if isinstance(chain, SemiMarkovChain) else chain
    if not isinstance(jumps, FiniteChain):
        return None
    jumps.require_steady_state()
    return jumps if jumps.states <= MOST_STATES else None


@dataclasses.dataclass
class _Pilot:
    """Each `by_` method gives a Choice, or None after noting in `tried` why it could not."""

    chain: Chain
    f: Callable[[Tree], Tree]
    seed: Any
    budget: int
    job: Job
    tried: list[str] = dataclasses.field(default_factory=list)
    atoms: set[bytes] = dataclasses.field(default_factory=set)

    def by_matrix(self) -> Choice | None:
        if (jumps := jump_matrix(self.chain)) is None:
            return None
        law = jumps.stationary()
        state, cycle = int(law.argmax()), 1 / law.max()
        if cycle > _LONGEST_MEAN_CYCLE:
            self.tried.append(f"Even the commonest state recurs only every {cycle:,.0f} steps.")
            return None
        reason = (
            f"By the matrix, state {state} is the commonest, and recurs every {cycle:,.1f} steps. "
            "chain.mean(f) gives the answer with no simulation."
        )
        assumes = f"Only that {_CYCLES_ASSUME}, as they do unless holding times are heavy-tailed."
        method = regenerative(self.chain, self.f, Atom(state))
        return Choice(method, "regenerative", {"atom": state}, reason, assumes, cycle)

    def by_own_rule(self) -> Choice | None:
        if not isinstance(self.chain, EventChain):
            return None
        if getattr(self.chain.step, "calendar", False):
            self.tried.append("The model reads the time as a calendar, so it never starts afresh.")
            return None
        rule = self.chain.regeneration()
        return self._cycles(
            rule, {}, "The model has a regeneration rule", "the model returns to rest"
        )

    def by_coupling(self) -> Choice | None:
        chain = self.chain
        periodic = isinstance(chain, FiniteChain) and chain.period() > 1
        if chain.coupled_step is None or chain.continuous or periodic:
            return None
        unbiased_mcmc(chain, self.f, burn_in=0, horizon=1)  # A faulty coupling is an error.
        try:
            method = unbiased_mcmc(chain, self.f)
        except StuckError:
            raise  # The survey would take the start for an atom.
        except ModelError as error:
            self.tried.append(f"The chain's coupling did not serve. {error}")
            return None
        settings = {name: int(getattr(method, name)) for name in ("burn_in", "horizon", "lag")}
        reason = (
            f"The chain has a coupling, and 99% of pilot pairs met within {method.lag:,} steps."
        )
        assumes = (
            "coupled_step moves each copy as step does, the meeting time has a geometric tail, "
            "and f has more than two moments. A mode that pairs almost never reach can hide."
        )
        return Choice(method, "unbiased_mcmc", settings, reason, assumes, method.horizon)

    def by_survey(self) -> Choice:
        """Lengthen the pilot paths until they show an atom, settle, or use up the budget."""
        surveys: list[Survey] = []
        favourite, elsewhere, dispersed = None, None, False
        for width in (4**power for power in itertools.count()):
            surveys.append(survey := self._survey(width))
            survey.require_sound()
            last = 4 * width * BLOCKS > self._longest_path
            # An early favourite may be the start, which sticky paths have not yet left.
            if favourite is None and (survey.f_settled or last or width >= 16):
                favourite = survey.commonest_state()
            if 4 * width * BLOCKS <= _LEAST_SHARE * self._longest_path:
                continue
            if not dispersed and not all(each.restless for each in surveys):
                elsewhere, dispersed = self._other_region(survey), True
            done = last or not survey.restless or elsewhere is not None
            # Paths from a far start share states that they then leave for good.
            if favourite is not None and not survey.saw(favourite):
                favourite = survey.commonest_state() if done else None
            for atom in (favourite, survey.commonest_state() if done else None):
                if choice := self._by_atom(atom, survey):
                    return dataclasses.replace(choice, warnings=regions_warning(elsewhere))
            if done:
                break
        if not self.atoms:
            self.tried.append("Pilot paths had no state in common.")
        if elsewhere is not None:
            self.tried.append("Paths from far starts settled in another region.")
            return self._by_long_runs(surveys, elsewhere)
        return self._by_contraction(surveys) or self._by_long_runs(surveys, None)

    def _survey(self, width: int, starts: Tree = None) -> Survey:
        with self.job.precision():
            keys = self._keys(0 if starts is None else 3)
            return Survey.of(follow(self.chain, self.f, keys, width, starts), width)

    def _other_region(self, survey: Survey) -> Tree | None:
        with self.job.precision():
            if not dispersal.can_disperse(self.chain, self.seed):
                return None
        far = self._survey(survey.width, dispersal.far_starts(survey))
        return dispersal.other_region(survey, far)

    def _by_atom(self, state: Tree | None, survey: Survey) -> Choice | None:
        if state is None or name_of(state) in self.atoms:
            return None
        self.atoms.add(name_of(state))
        starts, most = survey.final_states, self._longest_path
        with self.job.precision():
            times = hitting_times(self.chain, starts, state, self._keys(1), most)
        if times.max() >= most:
            self.tried.append("Some pilot paths shared a state, but others never reached it.")
            return None
        found, assumes = "Every pilot path reached one state", "every path from init reaches it"
        return self._cycles(Atom(state), {"atom": state}, found, assumes)

    def _cycles(
        self, rule: Regeneration, settings: dict[str, Any], found: str, assumes: str
    ) -> Choice | None:
        method, most = regenerative(self.chain, self.f, rule), 4 * self._longest_path
        options = {"max_steps": most, "dtype": self.job.dtype, "lanes": 64, "progress": False}
        try:
            cycles = run_quietly(
                method, seed=self.seed, replications=_PILOT_CYCLES, budget=self.budget, **options
            )
        except ReplicationError as error:
            if error.status != Status.MAX_STEPS:
                raise
            self.tried.append(f"{found}, but a cycle had not ended after {most:,} steps.")
            return None
        reason = f"{found}, and cycles took about {cycles.cost:,.1f} steps."
        assumes = f"{assumes.capitalize()}; {_CYCLES_ASSUME}."
        return Choice(method, "regenerative", settings, reason, assumes, cycles.cost)

    def _by_contraction(self, surveys: list[Survey]) -> Choice | None:
        if self.chain.continuous:
            return None

        def converged(survey: Survey, width: int) -> tuple[Tree, np.ndarray] | None:
            states, most = survey.final_states, min(self._longest_path // 2, 1000 * width)
            with self.job.precision():
                times = convergence_times(self.chain, states, self._keys(2), most)
            return (states, times) if times.max() < most else None

        # The longest paths are the test, and the shortest in which f settled set the lengths.
        if not (longest := converged(surveys[-1], sufficient(surveys).width)):
            self.tried.append("Copies with the same random numbers did not all draw together.")
            return None
        first = next((each for each in surveys if each.f_settled), surveys[-1])
        states, times = converged(first, first.width) or longest
        steps = max(int(np.quantile(times, 0.99)), 1)
        # Any start gives the right mean, and a typical one gives a small variance.
        chain = self.chain._replace(init=jax.tree.map(lambda leaf: leaf[0], states))
        # Not exact_contractive: it yields one value of f for each contraction, where this averages.
        settings: dict[str, Any] = {"burn_in": steps, "horizon": 6 * steps, "lag": steps}
        method = unbiased_mcmc(with_shared_keys(chain), self.f, **settings)
        reason = (
            f"The chain contracts: copies with the same random numbers agreed to rounding within "
            f"about {steps:,} steps, so those serve as a coupling."
        )
        assumes = "The chain contracts everywhere as it did in the pilot; f has over two moments."
        return Choice(method, "unbiased_mcmc", settings, reason, assumes, 7 * steps)

    def _by_long_runs(self, surveys: list[Survey], elsewhere: Tree | None) -> Choice:
        burn_in, reason, warning = plan(self.chain, surveys, elsewhere)
        settings = {"steps": 3 * burn_in, "burn_in": burn_in}
        method = (long_run if self.chain.continuous else time_average)(
            self.chain, self.f, **settings
        )
        assumes = _FORGETS.format(burn_in)
        return Choice(method, "time_average", settings, reason, assumes, 4 * burn_in, (warning,))

    @functools.cached_property
    def _paths(self) -> int:
        with self.job.precision():
            state = jax.eval_shape(self.chain.start, self.seed)
        size = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(state))
        return _PATHS if size < _LARGE_STATE else _PATHS_OF_LARGE_STATES

    @property
    def _longest_path(self) -> int:
        return self.budget // _PATHS

    def _keys(self, stage: int) -> jax.Array:
        return replication_key(derived_seed(self.seed, stage), np.arange(self._paths))
