import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev as twin
from scipy.fft import dctn

from ngarch.surrogate import InputError, Interpolant, hierarchical, interpolate, tensor_train
from ngarch.surrogate._approx import chebyshev
from ngarch.surrogate._approx.chebyshev import nodes
from ngarch.surrogate._approx.tree import orthonormalise

REDUCTIONS = [tensor_train, hierarchical]
FORMS = [lambda p: p, lambda p: tensor_train(p, 0), lambda p: hierarchical(p, 0)]
shapes = st.lists(st.integers(1, 5), min_size=1, max_size=5)


def smooth(x, y, z):
    return np.exp(x * y) * np.sin(z + x / 2)


def on_nodes(polynomial):
    return polynomial.grid(*map(nodes, polynomial.shape))


def inner_products(values):
    """Of polynomials given by node values, by Gauss-Chebyshev quadrature, which is exact."""
    axes = [twin.chebgauss(count + 1)[0] for count in values.shape[1:]]
    samples = np.array([Interpolant(each).grid(*axes).ravel() for each in values])
    return samples @ samples.T * np.pi ** len(axes) / samples.shape[1]


def test_coefficients_are_the_dct():
    values = np.random.default_rng(0).normal(size=(4, 6, 3))
    expected = dctn(values, type=1) / (3 * 5 * 2)
    for axis in range(3):
        np.moveaxis(expected, axis, 0)[[0, -1]] /= 2
    np.testing.assert_allclose(Interpolant(values).coefficients(), expected, atol=1e-14)


@pytest.mark.parametrize("form", FORMS)
def test_values_and_derivatives_converge_off_the_grid(form):
    polynomial = form(interpolate(smooth, (16, 14, 15)))
    x, y, z = (points := np.random.default_rng(1).uniform(-1, 1, (300, 3))).T
    np.testing.assert_allclose(polynomial.at(points), smooth(x, y, z), atol=1e-11)
    mixed = x**2 * np.exp(x * y) * np.cos(z + x / 2)
    np.testing.assert_allclose(polynomial.at(points, derivative=(0, 2, 1)), mixed, atol=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lengths", [(2, 3, 4), (1, 3, 1), (1, 1, 1)])
def test_tensorial_evaluation_agrees_with_direct(form, lengths):
    rng = np.random.default_rng(2)
    interpolant = Interpolant(rng.normal(size=(4, 5, 3)))
    axes = [rng.uniform(-1, 1, length) for length in lengths]
    values = form(interpolant).grid(*axes)
    assert values.shape == lengths
    np.testing.assert_allclose(
        values, twin.chebgrid3d(*axes, interpolant.coefficients()), atol=1e-12
    )


@pytest.mark.parametrize("reduce", REDUCTIONS)
@given(shapes, st.sampled_from([0, 1e-3, 0.05, 0.5]), st.integers(0, 99))
def test_the_error_bound_holds_and_no_truncation_is_exact(reduce, shape, epsilon, seed):
    values = np.random.default_rng(seed).normal(size=shape)
    error = on_nodes(reduce(Interpolant(values), epsilon)) - values
    assert np.mean(error**2) <= epsilon + 1e-22


@pytest.mark.parametrize("reduce", REDUCTIONS)
@pytest.mark.parametrize(
    ("function", "ranks"),
    [
        (lambda x, y, z: np.exp(x + y + z), (1, 1)),
        (lambda x, y, z: 0 * x, (1, 1)),
        (lambda x, y, z: np.sin(x + y + z), (2, 2)),
    ],
)
def test_low_rank_is_found(reduce, function, ranks):
    interpolant = interpolate(function, (9, 9, 9))
    reduced = reduce(interpolant, 1e-20)
    assert reduced.ranks == ranks
    assert reduced.nbytes < interpolant.nbytes / 8
    np.testing.assert_allclose(on_nodes(reduced), interpolant.values, atol=1e-12)


def test_the_bases_are_orthonormal_in_the_weighted_product():
    values = interpolate(smooth, (6, 7, 8)).values
    bases = np.tensordot(orthonormalise(values[None]).mixtures[0], values, 1)
    np.testing.assert_allclose(inner_products(bases), np.eye(6), atol=1e-9)


def test_the_first_choice_is_the_slice_that_leaves_least():
    values = np.random.default_rng(3).normal(size=(6, 4, 5))
    gram = inner_products(values)
    left = [values - np.multiply.outer(gram[i] / gram[i, i], values[i]) for i in range(6)]
    best = np.argmin(np.diag(inner_products(np.array(left))))
    assert np.flatnonzero(orthonormalise(values[None]).mixtures[0, 0]).tolist() == [best]


def test_the_first_level_keeps_no_more_than_it_must():
    interpolant = interpolate(smooth, (9, 9, 9))
    (factors,), (mixtures,) = orthonormalise(interpolant.values[None])
    flat = interpolant.values.reshape(9, -1)
    errors = [np.mean((flat - factors[:m].T @ mixtures[:m] @ flat) ** 2) for m in range(10)]
    for epsilon in np.geomspace(1e-12, 1e-2, 15):
        assert hierarchical(interpolant, epsilon).ranks[0] == np.argmax(np.less(errors, epsilon))


def test_large_tensors_go_by_slabs_to_the_same_result(monkeypatch):
    rng = np.random.default_rng(4)
    tensor, matrices = rng.normal(size=(3, 4, 5, 6)), [rng.normal(size=(2, n)) for n in (4, 5, 6)]
    monkeypatch.setattr(chebyshev, "_SLAB", 70)
    expected = np.einsum("nabc,ia,jb,kc->nijk", tensor, *matrices)
    np.testing.assert_allclose(chebyshev.along_axes(tensor, matrices), expected, atol=1e-12)
    rows = rng.normal(size=(4, 100_000))
    short = chebyshev.row_coordinates(rows)
    np.testing.assert_allclose(short @ short.T, rows @ rows.T, atol=1e-8)


def test_misuse_is_named():
    polynomial = interpolate(smooth, (3, 3, 3))
    with pytest.raises(InputError, match=r"variable 1 must be within \[-1, 1\], not 1.5"):
        polynomial.grid(0, 1.5, 0)
    with pytest.raises(InputError, match="expected 3 variables"):
        polynomial.at([0, 0])
    with pytest.raises(InputError, match="finite"):
        Interpolant([1, np.nan])
    with pytest.raises(InputError, match="epsilon"):
        hierarchical(polynomial, -1)
