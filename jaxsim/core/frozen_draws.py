"""Notices a model that draws from NumPy's or Python's global generator while it is traced."""

import contextlib
import pickle
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.core.errors import ReliabilityWarning


@contextlib.contextmanager
def watching_for_frozen_draws() -> Iterator[None]:
    """Warn if either generator moves. It is no error, since a model may make a fixed table so."""
    before = _states()
    yield
    for name, state in _states().items():
        if state != before[name]:
            warnings.warn(
                f"The model drew from `{name}` while it was traced. Such a draw is made once and "
                "frozen, so it is the same at every step. Draw with js.random or jax.random, from "
                "the key that the function is given.",
                ReliabilityWarning,
                stacklevel=1,  # One place, so that a pilot's many methods show it once.
            )


def _states() -> dict[str, Any]:
    legacy = np.random.get_state(legacy=False)  # noqa: NPY002
    return {"np.random": pickle.dumps(legacy), "random": random.getstate()}
