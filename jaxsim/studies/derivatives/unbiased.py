"""The estimators of a derivative that add no bias. Each gives a Plan, or says why it cannot."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxsim.core import trees
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ModelError
from jaxsim.core.method import Method, validated
from jaxsim.core.regeneration import Atom
from jaxsim.core.tracing import usual_precision
from jaxsim.core.trees import Tree
from jaxsim.methods.derivatives.parameters import vector_of
from jaxsim.methods.derivatives.pathwise import Tangents
from jaxsim.methods.derivatives.scores import Covariance, ScoredCycles, ScoredTarget, Scoring
from jaxsim.methods.linearised import Linearised
from jaxsim.methods.regenerative.cycles import Regenerative
from jaxsim.studies.derivatives import matrices, validity
from jaxsim.studies.derivatives.family import Family
from jaxsim.studies.formulas import Setting
from jaxsim.studies.steady.choice import Choice


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """An estimator that is ready to run.

    Attributes:
        choice: The method for steady-state means that it is built on.
    """

    estimator: str
    method: Method[Any]
    choice: Choice
    reason: str
    assumptions: str


def pathwise(family: Family, f: Any, setting: Setting) -> Plan | str:
    """For a chain whose path is continuous in the parameters."""

    def probe(chain: Chain, key: jax.Array) -> tuple[Tree, Tree]:
        return validity.path(chain, key, lambda state: chain.observe(f, state))

    with usual_precision():
        marks = validity.read(family, probe)
        outputs = {name: each[1] for name, each in marks.items()}
        fault = validity.objection(family, outputs, lambda *given: probe(*given)[1], setting.seed)
    if fault:
        return f"The pathwise derivative of step and f is not valid: {fault}."
    leaves = zip(*(validity.marks_in(state) for state, _ in marks.values()), strict=True)
    moving = tuple(i for i, each in enumerate(leaves) if any(mark.moves for mark in each))
    tangents = Tangents(family.model, f, family.wrt, moving)
    try:
        choice = setting.choose(tangents.chain(), tangents.slopes, regeneration=None)
    except ModelError as error:
        return f"The path's derivative broke down. {error}"
    has_its_own = setting.regeneration is not None or family.model.coupled_step is not None
    if choice.name == "time_average" and has_its_own and setting.warm_up is None:
        return "The path's derivative neither regenerates nor contracts, unlike the chain."
    if "atom" in choice.settings:
        choice = dataclasses.replace(choice, settings={"atom": choice.settings["atom"].state})
    reason = (
        "step and f are continuous in the parameters, and on pilot paths their derivative agreed "
        "with a small difference. The state carries that derivative."
    )
    assumes = "The path's derivative has a steady state, with a finite variance."
    return Plan("pathwise", choice.method, choice, reason, assumes)


def target_score(family: Family, f: Any, setting: Setting) -> Plan | str:
    """For an MCMC chain whose target's density is continuous in the parameters."""
    fixed = ScoredTarget.of(family.model, family.wrt)

    def probe(chain: Chain, key: jax.Array) -> tuple[Tree, Tree]:
        def observe(state: Any) -> tuple[Tree, Tree]:
            height = fixed.logdensity(state.position, vector_of(chain.params, family.wrt))
            return height, chain.observe(f, state)

        return validity.path(trees.as_arrays(family.model), key, observe)[1]

    with usual_precision():
        marks = validity.read(family, probe)
        fault = validity.objection(family, marks, probe, setting.seed)
    if any(mark.moves for _, value in marks.values() for mark in validity.marks_in(value)):
        fault = "what f sees depends on the parameters too"
    if fault:
        return f"The score of the log density is not valid: {fault}."
    choice = setting.choose(family.model, f)
    chosen: Any = choice.method
    scored = chosen._replace(chain=ScoredTarget.of(chosen.chain, family.wrt))
    reason = (
        "The log density is continuous in the parameters, so the derivative is the covariance of "
        "f with the log density's own derivative, the score."
    )
    assumes = "The parameters do not move the edge of the target, and f × score has a variance."
    return Plan(
        "likelihood_ratio", _covariance(scored, choice, family, setting), choice, reason, assumes
    )


def cycle_score(family: Family, f: Any, setting: Setting) -> Plan | str:
    """For a FiniteChain whose entries are smooth in the parameters, and that has short cycles."""
    chain = family.model
    choice = setting.choose(chain, f)
    rule = getattr(choice.method, "regeneration", None)
    if not isinstance(rule, Atom):
        return "Likelihood ratios need cycles between visits to one state."
    if (scores := matrices.scores(family)) is None:
        return "Likelihood ratios need the same entries to be 0 nearby, and the rest to be smooth."
    first = Scoring(np.int32(rule.state), np.zeros(len(scores)))
    scored = ScoredCycles(first, chain.step, chain.params, scores=scores)
    method = _covariance(Regenerative(scored, f, Atom(first)), choice, family, setting)
    reason = "The matrix is smooth in the parameters, so each move of a cycle has a score."
    return Plan("likelihood_ratio", method, choice, reason, "")


def _covariance(scored: Any, choice: Choice, family: Family, setting: Setting) -> Linearised:
    method = Linearised(validated(scored), Covariance(family.wrt), None).uncentred()
    return method.centred(setting.pilot(method, choice.cost))
