"""The warm-up for a chain that no unbiased method fits, and what its user must be told."""

import itertools
import textwrap
from typing import NamedTuple

import jax
import numpy as np

from jaxsim.core.chain import Chain
from jaxsim.core.trees import Tree
from jaxsim.events.chain import EventChain
from jaxsim.studies.steady.paths import BLOCKS
from jaxsim.studies.steady.survey import Survey

USUAL_DOUBT = "No unbiased method applies"


class Plan(NamedTuple):
    """The steps to drop from each long run, how they were found, and the doubt that remains."""

    burn_in: int
    reason: str
    warning: str


def sufficient(surveys: list[Survey]) -> Survey:
    """The shortest survey that had settled, as all longer ones had. Failing that, the longest."""
    settled = list(itertools.takewhile(lambda each: not each.restless, reversed(surveys)))
    return (settled or surveys)[-1]


def plan(chain: Chain, surveys: list[Survey], elsewhere: Tree | None) -> Plan:
    """The plan from surveys of rising length, and a state in a region that they missed, if any."""
    if elsewhere is not None:
        # No warm-up within reach would do, so none longer is spent than the first region needs.
        survey = next(each for each in surveys if not each.restless)
        reason = "That leaves long runs, with a warm-up for the region where the chain starts."
        return Plan(_warm_up(survey), reason, *regions_warning(elsewhere))
    if (survey := sufficient(surveys)).restless:
        length = BLOCKS * survey.width
        reason = "That leaves long runs, though the pilot could find no end to the warm-up."
        return Plan(length, reason, _unsettled(survey, length))
    burn_in = _warm_up(survey)
    warning = (
        f"{USUAL_DOUBT}, so each run drops {burn_in:,} steps as a warm-up. Bias may "
        f"remain, and the interval leaves it out. {_remedy(chain)}"
    )
    return Plan(burn_in, "That leaves long runs, with a warm-up that the pilot detected.", warning)


def regions_warning(elsewhere: Tree | None) -> tuple[str, ...]:
    """The warning for a state in another region, if there is one."""
    if elsewhere is None:
        return ()
    rounded = jax.tree.map(lambda leaf: np.array2string(np.asarray(leaf), precision=3), elsewhere)
    state = textwrap.shorten(str(rounded).replace("'", ""), 120)
    return (
        f"The chain has several regions, and seldom or never moves between them: paths that were "
        f"started far away settled near the state {state}, apart from the pilot's. The estimate "
        "is for the region of the start, and may be far from the steady-state mean. Unless the "
        "model can never be in such a state, run it from there too, and compare.",
    )


def _warm_up(survey: Survey) -> int:
    # The rule cuts what the pilot can see, and the run is far more precise. Twenty blocks more
    # are ten times the memory that a settled survey allows.
    return 2 * survey.warm_up() + 20 * survey.width


def _unsettled(survey: Survey, length: int) -> str:
    parts = ", ".join(survey.restless[:3]) + (" and more" if len(survey.restless) > 3 else "")
    seen = f"The pilot paths had not settled after {length:,} steps"
    levels = survey.levels[..., np.isin(survey.parts, survey.restless)]
    if survey.f_settled and (np.diff(levels, axis=1) >= 0).all():
        return (
            f"{seen}: f had, but they kept rising in {parts}. If that is only a clock or a count "
            "which nothing depends on, take it out of the state, since it hides atoms and "
            "contraction. Otherwise f may yet change, and large bias may remain."
        )
    return (
        f"{seen}: they still had a trend, or stayed in different regions, in {parts}. The chain "
        "has no steady state, has several, or mixes very slowly. Large bias may remain. If it is "
        "only slow, raise pilot_budget, or give a warm_up= of your own."
    )


def _remedy(chain: Chain) -> str:
    """Only what this kind of model allows."""
    if isinstance(chain, EventChain):
        return "To check it, give steady_state a longer warm_up=, and compare."
    if chain.continuous or chain.coupled_step is not None:
        return "To remove it, give regeneration=."
    return "To remove it, give regeneration= or a coupled_step."
