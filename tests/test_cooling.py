"""The paper's theorems, on random fields in SL(n,C)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import gradient_cooled, loop, random_links, transformed

from gaugecool import InputError, cooling


@st.composite
def fields(draw):
    n, count = draw(st.integers(2, 8)), draw(st.integers(1, 6))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return [random_links(rng, n, count, draw(st.floats(0, 0.4))) for _ in range(2)]


def observables(links):
    return [np.trace(np.linalg.matrix_power(loop(links), k)) for k in (-3, -2, -1, 1, 2, 3)]


@given(fields())
def test_gauge_transforms_keep_the_observables(field):
    links, gauge = field
    assert (np.abs(links) ** 2).sum() >= links.shape[0] * links.shape[1] - 1e-10
    assert cooling.delta_f(links) >= 0
    for cooled in (
        transformed(links, gauge),
        cooling.optimal(links),
        cooling.gradient(links, 1e-3),
        cooling.flow(links, 1e-3),
    ):
        np.testing.assert_allclose(observables(cooled), observables(links), rtol=1e-8, atol=1e-8)


@given(fields())
def test_optimal_cooling_is_the_minimum(field):
    links, gauge = field
    count, n, _ = links.shape
    best = cooling.optimal(links)
    bound = count * (np.abs(np.linalg.eigvals(loop(links))) ** (2 / count)).sum() - count * n
    assert cooling.delta_f(best) == pytest.approx(bound, abs=1e-9)
    np.testing.assert_allclose(cooling.gradient(best, 0.01), best, atol=1e-12)
    for rival in (links, transformed(links, gauge), transformed(best, gauge)):
        assert cooling.delta_f(rival) >= cooling.delta_f(best) - 1e-9


@given(fields())
def test_the_optimal_gauge_gives_the_optimal_links(field):
    gauge = cooling.optimal_gauge(field[0])
    np.testing.assert_allclose(np.linalg.det(gauge), 1, atol=1e-9)
    np.testing.assert_allclose(transformed(field[0], gauge), cooling.optimal(field[0]), atol=1e-9)


@pytest.mark.parametrize(("n", "count"), [(2, 1), (2, 4), (3, 2), (4, 3)])
def test_gradient_descent_converges_to_it(n, count):
    links = random_links(np.random.default_rng(3), n, count, 0.2)
    np.testing.assert_allclose(
        cooling.gradient(links, 0.01), gradient_cooled(links, 0.01, 5), atol=1e-12
    )
    reached = cooling.delta_f(cooling.gradient(links, 0.02, 6000))
    assert reached == pytest.approx(cooling.delta_f(cooling.optimal(links)), abs=1e-6)


@pytest.mark.parametrize(("n", "count"), [(2, 1), (2, 8), (3, 2), (4, 3)])
def test_the_flow_is_the_limit_of_small_steps_and_ends_at_the_minimum(n, count):
    links = random_links(np.random.default_rng(3), n, count, 0.3)
    start = cooling.delta_f(links)
    for time in (0.003, 0.03, 0.3):
        limit = cooling.delta_f(cooling.gradient(links, time / 1500, 1500))
        assert abs(cooling.delta_f(cooling.flow(links, time)) - limit) < 0.01 * (start - limit)
    least = cooling.delta_f(cooling.optimal(links))
    assert cooling.delta_f(cooling.flow(links, 1e9)) == pytest.approx(least, abs=1e-9)
    np.testing.assert_array_equal(cooling.flow(links, 0), links)


def test_the_flow_lowers_delta_f_where_the_iteration_raises_it():
    links = random_links(np.random.default_rng(1), 2, 60, 1.5).reshape(20, 3, 2, 2)
    start = cooling.delta_f(links)
    assert (np.abs(cooling.gradient(links, 0.003, 1)) ** 2).sum() > (np.abs(links) ** 2).sum()
    path = [start, *(cooling.delta_f(cooling.flow(links, time)) for time in (0.003, 0.1, 10))]
    assert (np.diff(path, axis=0) <= 1e-9).all()
    for time in (-1, np.inf, np.nan, "1", [1, 2], 1j):
        with pytest.raises(InputError, match="time = "):
            cooling.flow(links, time)


@pytest.mark.parametrize(
    "function",
    [
        cooling.delta_f,
        cooling.optimal,
        cooling.optimal_gauge,
        lambda u: cooling.gradient(u, 0.01),
        lambda u: cooling.flow(u, 0.05),
    ],
)
def test_batches_and_bad_links(function):
    links = random_links(np.random.default_rng(0), 3, 24).reshape(2, 3, 4, 3, 3)
    links.flags.writeable = False
    np.testing.assert_allclose(function(links)[1, 2], function(links[1, 2]), atol=1e-12)
    for bad, cause in ((2 * links, "determinant"), (links * np.nan, "NaN"), (np.eye(3), "shape")):
        with pytest.raises(InputError, match=cause):
            function(bad)


def test_degenerate_loops():
    gauge = random_links(np.random.default_rng(0), 3, 2)
    jordan = np.array([np.eye(3) + np.eye(3, k=1) * [0, 1, 0], np.eye(3)])
    assert cooling.delta_f(cooling.optimal(jordan)) == 0
    for links in (jordan, transformed(jordan, gauge)):
        with pytest.raises(InputError, match="cannot be diagonalized"):
            cooling.optimal_gauge(links)
    for diagonal in ([1, 1, 1], [2, 2, 0.25]):
        links = transformed(np.array([np.diag(diagonal), np.eye(3)]), gauge)
        cooled = transformed(links, cooling.optimal_gauge(links))
        np.testing.assert_allclose(cooled, cooling.optimal(links), atol=1e-9)
