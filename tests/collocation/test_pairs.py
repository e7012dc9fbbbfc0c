"""The stores against answers worked out the long way."""

from collections import defaultdict
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np
import pytest
import xarray as xr
from scipy.special import eval_legendre

import polyeit
from polyeit.imaging.offline.writing import WritableStore
from polyeit.numerics.collocation.pair_grid import Grid
from polyeit.numerics.collocation.smolyak import node_count
from polyeit.numerics.forward.model import FiniteElementModel
from polyeit.numerics.forward.resistance import relative_error
from polyeit_studies.surrogate_checks import check_nodes, require_exact, tolerance

SPREAD = 0.2


@cache
def clenshaw_curtis(level):
    """Points on [−½, ½], with the weights that make the rule interpolatory."""
    count = 2 ** (level - 1) + 1 if level > 1 else 1
    points = -np.cos(np.linspace(0, np.pi, count)) / 2 if level > 1 else np.zeros(1)
    moments = [0 if k % 2 else 0.5**k / (k + 1) for k in range(count)]
    weights = np.linalg.solve(np.vander(points, increasing=True).T, moments)
    return list(zip(points.round(15) + 0.0, weights, strict=True))


def smolyak(size):
    """Nodes and weights of the order-2 rule, by the combination of tensor rules."""
    rule = defaultdict(float)
    for excess in range(3):
        factor = (-1) ** (2 - excess) * comb(size - 1, 2 - excess)
        for raised in combinations_with_replacement(range(size), excess):
            for terms in product(*(clenshaw_curtis(1 + raised.count(k)) for k in range(size))):
                point, weights = zip(*terms, strict=True)
                rule[point] += factor * np.prod(weights)
    return np.array(list(rule)), np.array(list(rule.values()))


def legendre_basis(u):
    single = np.sqrt(3) * eval_legendre(1, 2 * u)
    first, second = np.tril_indices(u.shape[1], -1)
    return np.hstack([np.ones((len(u), 1)), single, single[:, first] * single[:, second]])


def look_up(stored, u):
    """R at a node, by the layout in docs/stores.md."""
    match np.flatnonzero(u).tolist():
        case [j, i]:
            return stored["pairs"][i * (i - 1) // 2 + j, int(u[i] > 0), int(u[j] > 0)]
        case [i]:
            return stored["axes"][i, np.searchsorted([-0.4, 0, 0.4], u[i])]
    return stored["centre"]


def coefficients(stage):
    stored = xr.open_zarr(stage.surrogate)
    return np.vstack([stored["constant"], stored["linear"], stored["bilinear"]])


def test_the_result_is_the_textbook_cubature(clean):
    nodes, weights = smolyak(clean.setup.size)
    assert len(nodes) == node_count(clean.setup.size, 2)
    stored = {name: array.to_numpy() for name, array in xr.open_zarr(clean.collocation).items()}
    values = np.array([look_up(stored, u) for u in nodes])
    model = FiniteElementModel(clean.setup)
    for k in range(0, len(nodes), 97):
        assert relative_error(values[k], model.resistance(SPREAD * nodes[k])) < 1e-11
    parts = np.array_split(np.arange(len(nodes)), 20)
    textbook = sum(legendre_basis(nodes[k]).T @ (weights[k, None] * values[k]) for k in parts)
    # The textbook sum is the less accurate: its large weights cancel.
    np.testing.assert_allclose(coefficients(clean), textbook, rtol=0, atol=1e-10 * textbook.max())


def test_the_paper_kind_sums_its_legendre_series(clean):
    u = np.random.default_rng(1).uniform(-0.5, 0.5, (300, clean.setup.size))
    found = polyeit.Surrogate.open(clean.surrogate).expansion.resistance(SPREAD * u)
    assert relative_error(found, legendre_basis(u) @ coefficients(clean)) < 1e-8


def test_sobol_indices_agree_with_sampling(clean):
    whole = polyeit.Surrogate.open(clean.surrogate)
    surrogate, indices = whole.expansion, whole.sobol(clean.setup.groups)
    a, b = SPREAD * np.random.default_rng(2).uniform(-0.5, 0.5, (2, 8000, clean.setup.size))
    at_a, at_b = surrogate.resistance(a), surrogate.resistance(b)
    variance = at_a.var(axis=0).sum()
    assert np.sum(whole.coefficients.coefficient.values[1:] ** 2) == pytest.approx(
        variance, rel=0.03
    )
    for name, group in clean.setup.groups.items():
        mixed = a.copy()
        mixed[:, group] = b[:, group]
        total, rest = (
            ((surrogate.resistance(mixed) - other) ** 2).sum(axis=1).mean() / (2 * variance)
            for other in (at_a, at_b)
        )
        assert indices["total"].loc[name].item() == pytest.approx(total, rel=0.06)
        assert indices["first"].loc[name].item() == pytest.approx(1 - rest, abs=0.05)


def test_the_papers_terms_are_those_of_the_general_grid(offline, tmp_path):
    stage = offline(tmp_path)
    stage.settings["conductivity.rings"] = 1
    model = stage.model
    special = polyeit.collocate(model)
    general = polyeit.collocate(model, directions=SPREAD * np.eye(model.size), order=2)
    assert special.nodes == general.nodes
    rows = {tuple(degree): row for row, degree in enumerate(general.coefficients.degree.values)}
    shared = [rows[tuple(degree)] for degree in special.coefficients.degree.values]
    found, wanted = special.coefficients.coefficient, general.coefficients.coefficient[shared]
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-12)


def test_nodes_of_every_kind_match_plain_solves(clean):
    checks = check_nodes(clean.collocation, np.random.default_rng(0))
    assert sum(check.nodes for check in checks) == node_count(clean.setup.size, 2)
    assert max(max(check.errors) for check in checks) < 1e-11
    require_exact(checks, tolerance(clean.setup))


def test_wrong_nodes_with_right_checksums_fail_the_check(built):
    store = WritableStore(built.collocation, "collocation")
    for chunk in Grid.of(built.setup).chunks:
        store.write("pairs", store.read("pairs", chunk) * (1 + 1e-6), chunk)
    with pytest.raises(RuntimeError, match="conductivity and shape"):
        require_exact(
            check_nodes(built.collocation, np.random.default_rng(0), 1), tolerance(built.setup)
        )


@pytest.mark.parametrize(
    "ranges",
    [
        {"boundary.radius": 17, "conductivity.range": [1, 1], "contact.range": [0.9, 1]},
        {"conductivity.range": [1e-3, 1e2], "contact.range": [1e-6, 1e2]},
        {"contact.range": [1e-8, 1e-6]},
    ],
    ids=["closed", "wide", "nearly perfect contacts"],
)
def test_extreme_ranges_give_a_sound_surrogate(empty, ranges):
    empty.settings |= ranges | {"electrodes.max_shift": 0}
    empty.run()
    require_exact(
        check_nodes(empty.collocation, np.random.default_rng(0), 1), tolerance(empty.setup)
    )
    y = np.random.default_rng(0).uniform(-0.01, 0.01, empty.setup.size)
    empty.settings["surrogate.kind"] = "centred"
    found = polyeit.collocate(empty.model).expansion.resistance(y)
    assert relative_error(found, FiniteElementModel(empty.setup).resistance(y)) < 1e-3
