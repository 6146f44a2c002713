"""Finds whether handlers read `sim.now` as a calendar, as in `sim.now % 24`, and not as a stamp.

A stamp only ever meets other stamps, so the time may restart whenever the model is at rest. A
calendar may not. It shows as the time going into something other than a sum or a multiple, with
no stored value beside it that could be a stamp.
"""

import enum
from collections.abc import Sequence
from typing import Any

from jax.extend.core import Literal, jaxprs_in_params

from jaxsim.core.jaxprs import opened

_LINEAR = frozenset("add sub mul div neg broadcast_in_dim reshape squeeze select_n".split())
# These put the time among other numbers, where it cannot be followed.
_STORES = frozenset("concatenate dynamic_update_slice pad scatter scatter-add stack".split())


class Source(enum.IntEnum):
    """What a value is made of: parameters and draws alone, the time as well, or stored values."""

    FIXED = 0
    TIME = 1
    STORED = 2


class _Calendar(Exception):
    pass


def reads_a_calendar(jaxpr: Any, inputs: Sequence[Source]) -> bool:
    """Whether a jaxpr, with inputs of these kinds, can be seen to depend on the time's origin."""
    try:
        _follow(jaxpr, inputs)
    except _Calendar:
        return True
    return False


def _follow(program: Any, inputs: Sequence[Source]) -> list[Source]:
    jaxpr, _ = opened(program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def source(atom: Any) -> Source:
        return Source.FIXED if isinstance(atom, Literal) else known.get(atom, Source.FIXED)

    for eqn in jaxpr.eqns:
        given, name = list(map(source, eqn.invars)), eqn.primitive.name
        made = [max(given, default=Source.FIXED)] * len(eqn.outvars)
        if inner := list(jaxprs_in_params(eqn.params)) if name not in _STORES else []:
            passed = given[1:] if name == "cond" else given
            fitting = [each for each in inner if len(each.invars) == len(passed)]
            results = [_follow(each, passed) for each in fitting if name != "while"]
            made = [max(each) for each in zip(*results, strict=True)] or [Source.STORED] * len(made)
        elif made and made[0] == Source.TIME:
            # Two times may be subtracted or compared.
            if name in _STORES or (given.count(Source.TIME) > 1 and name != "select_n"):
                made = [Source.STORED] * len(made)
            elif not (name in _LINEAR or _stays_real(eqn)):
                raise _Calendar
        known.update(zip(eqn.outvars, made, strict=True))
    return list(map(source, jaxpr.outvars))


def _stays_real(eqn: Any) -> bool:
    return eqn.primitive.name == "convert_element_type" and eqn.params["new_dtype"].kind == "f"
