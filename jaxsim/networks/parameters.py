"""A network's numbers by their dotted names, such as "triage.service.mean"."""

import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.arguments import unknown_name
from jaxsim.random.family import Family
from jaxsim.random.laws import Gamma
from jaxsim.random.tabulated import from_scipy

# These arguments take the name of their call: "triage.route.ward", not "triage.route.to.ward".
_UNNAMED = ("to", "count", "steps")


class Call(NamedTuple):
    """A call that built part of a network: the arguments that are fixed, and those with names."""

    method: str
    fixed: dict[str, Any]
    values: dict[str, Any]


def kept(value: Any) -> Any:
    """An argument in lists and dicts of our own, so that the user may go on changing theirs."""
    if isinstance(value, Mapping):
        return {key: kept(each) for key, each in value.items()}
    if hasattr(value, "ppf"):
        return from_scipy(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return [kept(each) for each in value] if isinstance(value, list | tuple | range) else value


def numbers_of(calls: Mapping[str, Call]) -> dict[str, Any]:
    """The numbers among the calls' arguments."""
    return {
        name: value
        for name, value in _everything(calls)
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
    }


def changed(calls: Mapping[str, Call], changes: Mapping[str, Any]) -> list[Call]:
    """The calls, with new values under some names. A name may stand for a whole law or list."""
    known = dict(_everything(calls))
    for name in changes:
        if name not in known:
            raise unknown_name("parameter", name, numbers_of(calls))

    def replaced(name: str, value: Any) -> Any:
        value = kept(changes[name]) if name in changes else value
        if not any(other.startswith(f"{name}.") for other in changes):
            return value
        inner = {key: replaced(f"{name}.{key}", each) for key, each in _inside(value).items()}
        if isinstance(value, list):
            return list(inner.values())
        return inner if isinstance(value, dict) else _with_fields(value, inner)

    return [
        call._replace(values={k: replaced(_joined(stem, k), v) for k, v in call.values.items()})
        for stem, call in calls.items()
    ]


def _with_fields(value: Any, fields: dict[str, Any]) -> Any:
    return dataclasses.replace(value, **fields) if fields else value


def _everything(calls: Mapping[str, Call]) -> Iterator[tuple[str, Any]]:
    def below(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        yield name, value
        for key, each in _inside(value).items():
            yield from below(f"{name}.{key}", each)

    for stem, call in calls.items():
        for key, value in call.values.items():
            yield from below(_joined(stem, key), value)


def _joined(stem: str, key: str) -> str:
    return stem if key in _UNNAMED else f"{stem}.{key}"


def _inside(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return value
    if isinstance(value, list):
        return dict(enumerate(value))
    if isinstance(value, Gamma) or (isinstance(value, Family) and value._elementwise()):
        return dict(vars(value))
    return {}
