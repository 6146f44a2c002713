import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js


def average(init, step, f=lambda x: x, params=None, steps=3):
    return js.time_average(js.Chain(init, step, params), f, steps=steps)


def test_an_integer_start_works_with_a_float_step():
    draw = average(0, lambda key, x, p: x + 0.5)(jax.random.key(0))
    assert draw.value == 1.0


def test_types_widen_along_a_chain_of_leaves():
    def step(key, s, p):
        return {"a": s["a"] + 0.5, "b": s["a"], "c": s["b"]}

    draw = average({"a": 0, "b": 0, "c": 0}, step, lambda s: s["c"])(jax.random.key(0))
    assert draw.value == pytest.approx(0.5 / 3)


@pytest.mark.parametrize(
    ("init", "step", "message"),
    [
        ({"q": 0.0}, lambda k, s, p: {"q": jnp.zeros(2)}, r"state\['q'\] the shape \(2,\)"),
        ({"q": 0.0}, lambda k, s, p: (s["q"], 1.0), r"structure \(\*, \*\)"),
        (0.0, lambda k, s, p: None, "returned None"),
        (0.0, lambda k, s, p: s if s > 0 else -s, "jnp.where"),
        (0.0, lambda k, s, p: max(s, 0), "jnp.maximum"),
        (0.0, lambda k, s, p: math.exp(s), "in place of math"),
        (0.0, lambda k, s, p: np.exp(s), "jax.numpy"),
        (0, lambda k, s, p: [1, 0][s], "Python integer"),
        (0.0, lambda k, s: s, r"step\(key, state, params\) raised TypeError"),
        (0.0, lambda k, s, p: p["load"], "raised TypeError"),
        ("empty", lambda k, s, p: s, "init must be a number"),
        (None, lambda k, s, p: s, "at least one number"),
        (lambda key: 0.0, lambda k, s, p: s, r"init\(key, params\)"),
        (0.0, 7, "step must be a function"),
    ],
)
def test_a_bad_model_is_named(init, step, message):
    with pytest.raises(js.JaxsimError, match=message) as caught:
        average(init, step)
    assert isinstance(caught.value, ValueError)


def test_an_unknown_parameter_is_refused_with_the_valid_ones():
    with pytest.raises(js.ArgumentError, match="valid names: load"):
        js.models.mm1().chain.with_params(lod=0.5)


def test_the_pure_form_can_be_mapped_over_parameters():
    def mean(drift):
        return average(0.0, lambda key, x, p: x + p, params=drift)(jax.random.key(0)).value

    np.testing.assert_allclose(jax.jit(jax.vmap(mean))(jnp.array([1.0, 2.0])), [2.0, 4.0])


def test_the_pure_form_reports_the_cap_as_a_status():
    method = average(0.0, lambda key, x, p: x, steps=10)
    assert method(jax.random.PRNGKey(0), max_steps=9).status == js.Status.MAX_STEPS
    assert method(jax.random.PRNGKey(0), max_steps=10).status == js.Status.OK


def test_a_batch_of_keys_asks_for_vmap():
    with pytest.raises(js.ArgumentError, match="vmap"):
        average(0.0, lambda key, x, p: x)(jax.random.split(jax.random.key(0), 4))


def test_a_step_may_index_numpy_parameters():
    cycle = js.Chain(0, lambda key, x, following: following[x], np.array([1, 2, 0]))
    assert js.regenerative(cycle, lambda x: x, js.Atom(0))(jax.random.key(0)).value == 3


@pytest.mark.parametrize(
    ("name", "draw"), [("np.random", np.random.rand), ("random", random.random)]
)
def test_a_draw_from_a_global_generator_is_noticed(name, draw):
    with pytest.warns(js.ReliabilityWarning, match=f"drew from `{name}`"):
        js.time_average(js.Chain(0.0, lambda key, x, p: x / 2 + draw()), jnp.square, steps=3)


def test_a_model_given_in_place_of_a_method_or_a_chain_is_told_the_next_step():
    chain, network = js.models.three_state().chain, js.Network()
    for given, advice in [
        (chain, "choose_method"),
        (network, "for_duration"),
        (js.choose_method(chain, seed=0), "Give its `method`"),
    ]:
        with pytest.raises(js.ArgumentError, match=advice):
            js.run(given, seed=0, replications=10)
    with pytest.raises(js.ArgumentError, match="from_numpyro"):
        js.steady_state(lambda data: None, seed=0)
