"""What a run of an MCMC kernel saw beside its values, and the warnings that follow from it."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core.trees import Tree
from jaxsim.stats.layout import Layout
from jaxsim.stats.summary import Summary
from jaxsim.stats.tally import Tally

_LEAST_ACCEPTANCE = 0.02
# A region that chains fail to enter may bias a mean by this many standard deviations for each
# unit of the share of proposals that diverge. It is set against 1/√proposals, the least error.
_DIVERGENCE_WEIGHT = 100


class Findings(NamedTuple):
    """A draw's diagnostic. The fields' names and their order are part of the file format.

    Attributes:
        trend: The early part of the average less the whole, or None. Release 0.1.0 kept only this.
        spread: None, or a dict of the variances of f "within" a chain and "between" the chains
            of one replication.
        kernel_counts: A dict of counts. "replications" is 1, or 0 in draws that were saved
            before there were counts.
    """

    trend: Tree
    spread: dict[str, Tree] | None
    kernel_counts: dict[str, Any]


def findings(diagnostic: Tally | None) -> Any:
    """The means of a tally of `Findings`, or None for any other. A loaded one has its own class."""
    if diagnostic is None:
        return None
    means = diagnostic.layout.unflatten(diagnostic.summary.mean)
    return means if getattr(means, "_fields", None) == Findings._fields else None


def trend_of(diagnostic: Tally) -> Tally:
    """The tally of the trend alone."""
    if (means := findings(diagnostic)) is None:
        return diagnostic
    layout, whole = Layout.of(means.trend), diagnostic.summary
    first = slice(sum(map(math.prod, layout.shapes)))
    part = Summary(
        whole.count, whole.mean[first], whole.sums[..., first], None, whole.extremes[first]
    )
    return dataclasses.replace(diagnostic, layout=layout, summary=part)


def totals(diagnostic: Tally | None) -> dict[str, float]:
    """The kernel's counts over all replications. Empty if it does not report any."""
    if diagnostic is None or (means := findings(diagnostic)) is None:
        return {}
    counts = {name: mean * diagnostic.count for name, mean in means.kernel_counts.items()}
    return counts if counts["replications"] else {}


def spread(tally: Tally, name: str) -> np.ndarray | None:
    """One of the mean variances of `Findings.spread`, as a vector over the outputs."""
    means = findings(tally.diagnostic)
    if means is None or name not in (means.spread or {}):
        return None
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(means.spread[name])])


@np.errstate(divide="ignore", invalid="ignore")
def nested_rhat(tally: Tally) -> np.ndarray | None:
    """√(1 + B/W) of Margossian and others (2024) for each output, from a run of `short_chains`."""
    within, between = spread(tally, "within"), spread(tally, "between")
    if within is None or between is None:
        return None
    of_means = tally.summary.stderr**2 * tally.count
    return np.sqrt(1 + np.where(of_means == 0, 0, of_means / (within + between)))


def figures(tally: Tally) -> dict[str, Any]:
    """See `Estimate.diagnostics`."""
    found: dict[str, Any] = {}
    if "proposals" in (counts := totals(tally.diagnostic)):
        proposals = counts["proposals"]
        found = {
            "acceptance_rate": counts["accepted"] / proposals if proposals else math.nan,
            "divergences": round(counts["divergent"]),
            "gradients": round(counts["gradients"]),
            "replications": round(counts["replications"]),
        }
    if (rhat := nested_rhat(tally)) is not None:
        found["nested_rhat"] = tally.layout.unflatten(rhat)
    return found


def described(tally: Tally) -> list[str]:
    """A line of `figures`, if there are any."""
    found, parts = figures(tally), []
    if "gradients" in found:
        parts.append(f"{found['acceptance_rate']:.1%} accepted")
        if found["gradients"]:
            parts.append(f"{found['divergences']:,} divergences, {found['gradients']:,} gradients")
        if found["replications"] < tally.count:
            parts.append(f"in the {found['replications']:,} replications that were counted")
    if (rhat := nested_rhat(tally)) is not None:
        parts.append(f"nested R-hat at most {rhat.max():.4f}")
    return [f"Kernel: {', '.join(parts)}"] if parts else []


def kernel_warnings(counts: dict[str, float]) -> list[str]:
    """Warnings from a kernel's counts, each with its cause and its remedy."""
    if not (proposals := round(counts.get("proposals", 0))):
        return []
    accepted, divergent = round(counts["accepted"]), round(counts["divergent"])
    if accepted < _LEAST_ACCEPTANCE * proposals:
        return [
            f"The kernel accepted {accepted:,} of {proposals:,} proposals, so the chains hardly "
            "move, and the estimate may only reflect their start. Its steps are too long for the "
            "target's narrowest direction: lower step_size or scale, or let js.mcmc.tuned set them."
        ]
    if divergent * _DIVERGENCE_WEIGHT > math.sqrt(proposals):
        return [
            f"There were {divergent:,} divergences in {proposals:,} proposals. Somewhere the "
            "target curves too sharply for the step size, as in the neck of a funnel. Chains "
            "seldom enter such a region, so the estimate may be biased far beyond its interval, "
            "even if the copies met. Write a hierarchical model in its non-centred form, or lower "
            "step_size (with a tuned chain, raise target_acceptance)."
        ]
    return []
