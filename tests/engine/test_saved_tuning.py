"""A checkpoint goes on with the numbers that jaxsim chose for it, and with no others."""

import contextlib
import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.mcmc import adaptation, tuning
from tests.engine.jobs import assert_same

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("saved_tuning"),
    pytest.mark.filterwarnings("ignore::jaxsim.ReliabilityWarning"),
]


def logdensity(x, p):
    return -jnp.sum(jnp.hypot(1, x - p["mode"]))


def kernel(target=logdensity, **changes):
    usual = {"init": np.zeros(3), "seed": 0, "params": {"mode": 1.0}}
    return js.mcmc.tuned(target, **usual | changes)


@contextlib.contextmanager
def on_another_machine(patient=True):
    """Adaptation ends with a dense metric and shorter steps, and may see no pair meet."""
    metric, step_size = adaptation.settle_metric, adaptation.settle_step_size

    def dense(ensemble, size, keep_dense):
        metric(ensemble, size, keep_dense=True)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptation, "settle_metric", dense)
        patch.setattr(adaptation, "settle_step_size", lambda *given: step_size(*given) / 3)
        if not patient:
            patch.setattr(tuning, "_LONGEST_MEETING", 1)
        yield


@pytest.fixture(scope="module")
def kernels():
    with on_another_machine():
        other = kernel()
    with on_another_machine(patient=False):
        unmet = kernel()
    own = kernel()
    assert (own.params["scale"].ndim, other.params["scale"].ndim) == (1, 2)
    assert own.meeting_time != other.meeting_time > unmet.meeting_time == 0
    return {"own": own, "other": other, "unmet": unmet}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.npz"


@pytest.mark.parametrize(
    ("first", "then"), [("own", "other"), ("other", "own"), ("own", "unmet"), ("unmet", "own")]
)
def test_a_posterior_keeps_its_kernel_and_its_method(kernels, first, then, path):
    js.steady_state(kernels[first], seed=0, replications=50, checkpoint=path)
    js.steady_state(kernels[then], seed=0, replications=70, checkpoint=path)
    resumed = js.steady_state(kernels[then], seed=0, replications=100, checkpoint=path)
    whole = js.steady_state(kernels[first], seed=0, replications=100)
    assert_same(resumed, whole)
    assert (resumed.method, resumed.settings) == (whole.method, whole.settings)
    np.testing.assert_allclose(resumed.sd, whole.sd)
    np.testing.assert_allclose(resumed.quantile(0.5), whole.quantile(0.5))


def test_a_finished_posterior_is_returned_though_another_kernel_would_ask_for_fewer(kernels, path):
    dearer = kernels["own"]._replace(meeting_time=400)
    whole = js.steady_state(kernels["own"], seed=0, checkpoint=path)
    assert js.steady_state(dearer, seed=0).replications < whole.replications
    assert_same(js.steady_state(dearer, seed=0, checkpoint=path), whole)


@pytest.mark.parametrize(
    "study",
    [
        lambda chain, **options: js.run(js.unbiased_mcmc(chain, jnp.square), **options),
        lambda chain, **options: js.sweep(
            js.unbiased_mcmc(chain, jnp.square), {"mode": [1.0, 1.5]}, **options
        ),
        lambda chain, **options: js.variance_constant(chain, jnp.sum, pilot_budget=1e5, **options),
    ],
    ids=["run", "sweep", "variance_constant"],
)
def test_so_does_any_study_of_it(kernels, study, path):
    study(kernels["own"], seed=0, replications=50, checkpoint=path)
    resumed = study(kernels["other"], seed=0, replications=100, checkpoint=path)
    whole = study(kernels["own"], seed=0, replications=100)
    assert_same(resumed, whole)
    assert getattr(resumed, "settings", None) == getattr(whole, "settings", None)


def test_and_a_sweep_with_a_kernel_for_each_point(kernels, path):
    def sweep(chain, **options):
        def method(burn_in):
            # As if each point had an adaptation of its own.
            params = chain.params | {"step_size": chain.params["step_size"] * burn_in / 20}
            return js.unbiased_mcmc(chain._replace(params=params), jnp.square, burn_in=burn_in)

        return js.sweep(method, {"burn_in": [15, 20]}, seed=0, **options)

    sweep(kernels["own"], replications=50, checkpoint=path)
    resumed = sweep(kernels["other"], replications=100, checkpoint=path)
    assert_same(resumed, sweep(kernels["own"], replications=100))


def test_an_output_may_share_its_name_with_a_setting(kernels):
    result = js.steady_state(kernels["own"], lambda x: {"lag": x}, seed=0, replications=50)
    assert result.settings["lag"] == kernels["own"].meeting_time
    assert "checkpoint" not in result.reason


CHANGES = {
    "asked.seed has other": lambda: kernel(seed=1),
    "asked.init has other": lambda: kernel(init=np.ones(3)),
    "asked.target_acceptance is 0.85, not 0.95": lambda: kernel(target_acceptance=0.95),
    "asked.chains is 128, not 64": lambda: kernel(chains=64),
    "asked.metric is": lambda: kernel(metric="diagonal"),
    "mode is 1, not 2": lambda: kernel(params={"mode": 2.0}),
    "the code of the model": lambda: kernel(lambda x, p: 2 * logdensity(x, p)),
    "the outputs are": lambda: kernel(init=np.zeros(4)),
}


@pytest.mark.parametrize("message", CHANGES)
def test_another_request_is_refused(kernels, message, path):
    js.steady_state(kernels["own"], seed=0, replications=50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(js.StorageError, match=message):
        js.steady_state(CHANGES[message](), seed=0, replications=100, checkpoint=path)
    assert path.read_bytes() == before


def test_a_number_that_was_set_by_hand_is_never_taken_over(kernels, path):
    def run(chain, path, **lengths):
        method = js.unbiased_mcmc(chain, jnp.square, **lengths)
        return js.run(method, seed=0, replications=50, checkpoint=path)

    own, other = kernels["own"], kernels["other"]
    whole = run(own.with_params(step_size=0.5), path, lag=7)
    copy = shutil.copy(path, path.with_name("copy.npz"))
    assert_same(run(other.with_params(step_size=0.5), copy, lag=7), whole)
    for chain, lengths, message in [
        (own.with_params(step_size=0.4), {"lag": 7}, "step_size is 0.5, not 0.4"),
        (own, {"lag": 7}, "step_size is 0.5, not"),
        (own.with_params(step_size=0.5), {"lag": 8}, "lag is 7, not 8"),
    ]:
        with pytest.raises(js.StorageError, match=message):
            run(chain, path, **lengths)
