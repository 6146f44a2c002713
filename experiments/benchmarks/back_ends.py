"""What a model loses when it falls back from native code to XLA on a CPU."""

import functools
import warnings

import jax

import jaxsim as js
from experiments.benchmarks.workloads import WORKLOADS
from experiments.common import command_line, show, timed


def nanoseconds(workload, backend, share, rounds):
    """For a step, at best, once compiled."""
    count = max(round(share * workload.replications), 100)
    where = {"backend": backend, "devices": jax.devices("cpu"), "progress": False}
    run = functools.partial(js.run, workload.method, seed=0, replications=count, **where)
    steps = run().steps
    return 1e9 * min(timed(run)[0] for _ in range(rounds)) / steps


def main(quick):
    warnings.simplefilter("ignore", js.ReliabilityWarning)
    rows, sizes = [], (0.001, 1) if quick else (0.2, 3)
    for name in list(WORKLOADS)[: 1 if quick else None]:
        workload = WORKLOADS[name]()
        native, xla = (nanoseconds(workload, each, *sizes) for each in ("native", "xla"))
        rows.append([name, f"{native:.1f}", f"{xla:.1f}", f"{xla / native:.1f}"])
    show("Nanoseconds a step", ["", "native", "XLA", "ratio"], rows)


if __name__ == "__main__":
    command_line(main)
