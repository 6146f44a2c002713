import itertools

import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxsim as js
from jaxsim.finite import optimal
from jaxsim.finite.accelerated import minorization
from tests.support import assert_near

THREE = np.array([[0.5, 0.3, 0.2], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]])


def random_chain(seed, states, density):
    """Irreducible, and with many ties if the seed is even."""
    rng = np.random.default_rng(seed)
    entries = rng.exponential(size=(states, states))
    entries = np.ceil(entries) if seed % 2 == 0 else entries
    entries = entries * (rng.random(entries.shape) < density) + np.roll(np.eye(states), 1, 1)
    return js.FiniteChain(entries / entries.sum(axis=1, keepdims=True))


def rates(chain, starts):
    """Problem (5)'s objective, straight from its definition."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = chain.matrix.toarray() / starts[:, None]
    return np.fmin.reduce(ratios, axis=2) @ chain.stationary()


def test_the_three_state_chain():
    rule = minorization(js.FiniteChain(THREE), start=0)
    np.testing.assert_allclose(rule.weights, [1, 0.6, 0.4])
    assert rule.rate == pytest.approx(2 / 3)
    assert not rule.optimal


@pytest.mark.parametrize("states", [3, 7, 40])
def test_the_lazy_walk_is_best_split_by_the_uniform_law(states):
    model = js.models.lazy_walk(states)
    best = minorization(model.chain)
    np.testing.assert_allclose(best.start_law, 1 / states)
    assert best.rate == pytest.approx(states / (2 * (states - 1)))
    assert model.regeneration.rate == pytest.approx(best.rate)
    assert best.optimal == (states <= 10)
    assert minorization(model.chain, "best_row").rate == pytest.approx(2 / states)


def test_a_birth_death_chain_cannot_be_accelerated():
    chain = js.models.birth_death(6).chain
    assert minorization(chain).rate == pytest.approx(chain.stationary().max())


def test_two_states_are_best_split_by_a_row():
    chain = js.FiniteChain([[0.7, 0.3], [0.1, 0.9]])
    np.testing.assert_allclose(minorization(chain).start_law, [0.1, 0.9])


def test_identical_rows_regenerate_at_every_step():
    assert minorization(js.FiniteChain([[0.2, 0.0, 0.8]] * 3)).rate == pytest.approx(1)


@hypothesis.given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0.3, 0.7, 1]))
def test_the_exact_search_beats_every_other_start(seed, states, density):
    chain = random_chain(seed, states, density)
    rule, matrix, law = minorization(chain), chain.matrix, chain.stationary()
    assert (np.outer(rule.weights, rule.start_law) <= matrix.toarray() * (1 + 1e-12)).all()
    grid = np.array(list(itertools.product(range(6), repeat=states))[1:])
    others = np.vstack([grid / grid.sum(axis=1, keepdims=True), optimal.good_start(matrix, law)])
    assert rule.rate >= rates(chain, others).max() * (1 - 1e-8)


@hypothesis.settings(max_examples=25)
@hypothesis.given(st.integers(0, 10**6), st.integers(11, 30), st.sampled_from([0.1, 0.2, 0.8, 1]))
def test_the_heuristic_is_no_worse_than_the_best_row(seed, states, density):
    chain = random_chain(seed, states, density)
    best_row = rates(chain, chain.matrix.toarray()).max()
    assert minorization(chain, "best_row").rate == pytest.approx(best_row)
    rule = minorization(chain)
    assert rule.rate >= max(best_row, chain.stationary().max()) * (1 - 1e-12)
    assert "not proved optimal" in repr(rule)


def test_the_heuristic_comes_near_the_optimum():
    chains = [random_chain(seed, 6, 1) for seed in range(20)]
    found = [
        optimal.rate(c.matrix, c.stationary(), optimal.good_start(c.matrix, c.stationary()))
        for c in chains
    ]
    assert np.mean(found / np.array([minorization(chain).rate for chain in chains])) > 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 0, "weights": [1, 0.6, 0.5]}, r"entry \(2, 0\) of the matrix is 0.2"),
        ({"start": [1, 0, 0], "weights": [1, 0, 0], "order": 2}, r"\(0, 0\) of the 2-step matrix"),
        ({"start": 0, "weights": [0, 0, 0]}, "stop regenerating"),
        ({"start": [0.5, 0.4, 0.4]}, "sum to 1"),
        ({"start": [1.5, -0.5, 0]}, "none negative"),
        ({"start": [0.5, 0.5]}, "3 numbers"),
        ({"start": 3}, "from 0 to 2"),
        ({"start": "best"}, "'best_row'"),
        ({"weights": [0.1] * 3}, "one start law"),
        ({"small_set": [5]}, "small_set"),
        ({"small_set": []}, "keeps returning"),
        ({"order": 0}, "order"),
    ],
)
def test_a_false_or_malformed_minorization_is_refused(options, message):
    with pytest.raises(js.ArgumentError, match=message):
        minorization(js.FiniteChain(THREE), **options)


def first_row(key, params):
    return js.random.categorical(key, p=THREE[0])


def whole_row(key, x, params):
    return js.random.categorical(key, p=jnp.asarray(THREE)[x])


def coin(weights):
    table = np.outer(weights, THREE[0]) / THREE
    return lambda x, y, params: jnp.asarray(table)[x, y]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (js.Minorization(first_row, coin([1, 0.6, 0.5])), r"entry \(2, 0\).* 1.25"),
        (js.Minorization(first_row, lambda x, y, params: 0.5), r"entry \(1, 0\).*must agree"),
        (js.Minorization(lambda key, params: 0, coin([1, 0.6, 0.4])), "draws state 0 more often"),
        (js.Mixture(first_row, lambda x, params: 0.6, lambda key, x, params: x), r"\(2, 0\)"),
        (js.Mixture(first_row, lambda x, params: 0.4, whole_row), r"add up.*entry \(1, 0\)"),
        (js.Atom(0, contains=lambda x: x < 2), r"entry \(1, 0\)"),
        (minorization(js.FiniteChain([THREE[0]] * 3)), r"entry \(1, 0\)"),
        (minorization(js.FiniteChain(np.ones((2, 2)) / 2)), "another matrix"),
    ],
)
def test_any_rule_is_checked_against_the_matrix(rule, message):
    with pytest.raises(js.ArgumentError, match=message):
        js.regenerative(js.FiniteChain(THREE), lambda x: x, rule)


@pytest.mark.parametrize("rule", [None, js.Atom(0)])
def test_a_chain_with_several_steady_states_is_refused(rule):
    with pytest.raises(js.ModelError, match="No unique steady state"):
        js.regenerative(js.FiniteChain(np.eye(2)), lambda x: x, rule)


def test_an_atom_at_a_transient_state_is_refused():
    with pytest.raises(js.ArgumentError, match="transient.*such as 1"):
        js.regenerative(js.FiniteChain([[0.5, 0.5], [0, 1]]), lambda x: x, js.Atom(0))


def test_only_a_finite_chain_chooses_its_rule():
    with pytest.raises(js.ArgumentError, match="Give a regeneration rule"):
        js.regenerative(js.models.mm1().chain, lambda x: x)


def test_a_rule_can_be_chosen_and_checked_while_tracing():
    chain, by_hand = js.FiniteChain(THREE), js.Minorization(first_row, coin([1, 0.6, 0.4]))
    for rule in (None, by_hand):
        jax.eval_shape(
            lambda key, r=rule: js.regenerative(chain, jnp.sin, r)(key), jax.random.key(0)
        )
    draw = jax.eval_shape(
        lambda c: js.regenerative(c, jnp.sin, js.Atom(0))(jax.random.key(0)), chain
    )
    assert draw.value.shape == ()


def test_the_chosen_rule_is_fast_and_right():
    chain = js.models.lazy_walk(20).chain
    estimate = js.run(js.regenerative(chain, lambda x: x), seed=0, replications=400_000)
    assert_near(estimate, 9.5, stderr_below=0.02)
    assert estimate.cost == pytest.approx(1.9, abs=0.01)
    assert estimate.variance_constant == pytest.approx(chain.variance_constant(range(20)), rel=0.03)


@pytest.mark.slow
def test_a_rule_is_chosen_for_a_large_sparse_chain():
    chain = js.models.birth_death(100_000, up=0.3).chain
    assert js.regenerative(chain, lambda x: x).regeneration.state == 1
    # Any state may fall back to 0 or 1, so the rows are alike though no two are equal.
    states = np.arange(100_000)
    targets = np.column_stack([0 * states, 0 * states + 1, np.minimum(states + 2, states[-1])])
    entries = (np.tile([0.3, 0.3, 0.4], len(states)), (states.repeat(3), targets.ravel()))
    chain = js.FiniteChain(sparse.coo_array(entries))
    assert js.regenerative(chain, lambda x: x).regeneration.rate == pytest.approx(0.6)


def test_a_chain_that_alternates():
    method = js.regenerative(js.FiniteChain([[0, 1], [1, 0]]), lambda x: x)
    with pytest.warns(js.ReliabilityWarning, match="No variation"):
        assert js.run(method, seed=0, replications=1000).mean == 0.5


def test_a_nearly_reducible_chain_is_not_offered_as_reliable():
    chain = js.FiniteChain([[1 - 1e-14, 1e-14], [2e-14, 1 - 2e-14]])
    with pytest.warns(js.ReliabilityWarning, match="No variation|exact mean in steady state, 0.33"):
        js.run(js.regenerative(chain, lambda x: x), seed=0, replications=1000)


@hypothesis.settings(max_examples=15)
@hypothesis.given(
    st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["optimal", "best_row"])
)
def test_with_a_small_set_a_rule_is_called_optimal_only_if_no_row_is_better(seed, order, start):
    chain, options = random_chain(seed, 5, 0.7), {"order": order, "small_set": [0, 1]}
    rule = minorization(chain, start, **options)
    best_row = max(minorization(chain, x, **options).rate for x in (0, 1))
    assert order > 1 or rule.rate >= best_row * (1 - 1e-8)
    assert rule.optimal == (start == "optimal" and order == 1)


@pytest.mark.parametrize(("period", "order", "span"), [(2, 3, 4), (3, 4, 6), (2, 2, 2), (4, 1, 4)])
def test_the_span_of_cycle_lengths(period, order, span):
    chain = js.FiniteChain(np.roll(np.eye(period), 1, 1))
    rule = minorization(chain, 0, order=order, small_set=[0])
    assert rule.splitting(chain).span() == span
