"""Assertions and small tools that many tests share."""

import contextlib
import re
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxsim as js

ROOT = Path(__file__).parent.parent


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def assert_near(estimate, truth, *, stderr_below):
    """Within 4.5 standard errors of the truth, and with a standard error that is small."""
    mean, stderr = flat(estimate.mean), flat(estimate.stderr)
    assert (stderr < stderr_below).all(), f"stderr {stderr} is not below {stderr_below}"
    assert (abs(mean - flat(truth)) <= 4.5 * stderr).all(), f"{mean} ± {stderr} misses {truth}"


def quiet_run(method, **options):
    """`run`, for a test to which reliability warnings are beside the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ReliabilityWarning)
        return js.run(method, **options)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry each time XLA or the native back end compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def examples(text):
    """A page's `python` blocks, in order. A fragment that cannot run alone is fenced as `py`."""
    return re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)


def run_examples(text, name):
    """Run a page's examples as one script, and count them."""
    names = {"__name__": "__main__"}
    for example in examples(text):
        exec(compile(example, name, "exec"), names)
    return len(examples(text))


def python(script, **options):
    """Run a script in a fresh interpreter, and return what it prints."""
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
