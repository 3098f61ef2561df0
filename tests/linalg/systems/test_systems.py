"""Every factorisation, with every kernel for the fill, against the n × n formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from rmixed.linalg import factored
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.relations import DenseRelation, SparsePrecision
from rmixed.linalg.systems import fill
from rmixed.linalg.systems.dense import DenseSystem
from rmixed.linalg.systems.eliminated import EliminatedSystem
from rmixed.linalg.systems.iterative import IterativeSystem, probes
from rmixed.linalg.systems.one_factor import LevelSystem
from rmixed.linalg.systems.sparse import SparseSystem
from rmixed.linalg.z.random_design import RandomDesign, TermColumns

ROWS = 90
KERNELS = {"dense": (10**9, 0, 0), "listed": (0, 10**9, 0), "scalar": (0, 0, 10**9), "compiled": (0, 0, 0)}


def random_columns(shapes, rng, rows=ROWS):
    codes = [rng.integers(m - 1, size=rows) for _, m in shapes]  # the last level of each is never seen
    return RandomDesign(
        [TermColumns(rng.normal(size=(q, rows)).T, c, m) for c, (q, m) in zip(codes, shapes, strict=True)], rows
    )


def whole(blocks, shapes):
    return linalg.block_diag(*[np.kron(block, np.eye(m)) for block, (_, m) in zip(blocks, shapes, strict=True)])


def check(make_system, shapes, singular, curvature_tolerance=1e-9, columns=None):
    rng = np.random.default_rng(1)
    columns = columns or random_columns(shapes, rng)
    weights = rng.uniform(0.5, 2, ROWS)
    roots = [RelativeFactor(np.linalg.qr(rng.normal(size=(q, q)))[0], rng.uniform(0.2, 2, q)) for q, _ in shapes]
    if singular:
        roots = [RelativeFactor(root.axes, np.append(root.scales[:-1], 0.0)) for root in roots]
    factored = make_system(columns.gram()).reweighted(columns.gram(weights)).factor(roots)
    plain = columns.expand(np.eye(columns.layout.total)).T
    Z, G = np.sqrt(weights)[:, None] * plain, whole([root.factor @ root.factor.T for root in roots], shapes)
    H, M = np.eye(ROWS) + Z @ G @ Z.T, rng.normal(size=(3, ROWS))
    W, scores = Z.T @ np.linalg.solve(H, Z), M @ np.linalg.solve(H, Z)

    assert_allclose(factored.logdet, np.linalg.slogdet(H)[1], atol=1e-10)
    assert_allclose(factored.solve(columns.project(M * np.sqrt(weights))), [scores @ G, scores], atol=1e-9)
    assert_allclose(factored.product(scores), scores @ W, atol=1e-8)
    assert_allclose(factored.quadratic(scores), scores @ W @ scores.T, atol=1e-7)
    for trace, at, (q, m) in zip(factored.traces(), columns.layout.slices, shapes, strict=True):
        assert_allclose(trace, np.einsum("albl->ab", W[at, at].reshape(q, m, q, m)), atol=1e-9)
    variances = np.einsum("ia,ab,ib->i", plain, G - G @ W @ G, plain)
    assert_allclose(columns.quadratic_forms(factored.covariance()), variances, atol=1e-9)

    bases = [(x := rng.normal(size=(2, q, q))) + x.swapaxes(1, 2) for q, _ in shapes]
    changes = [
        whole([xi if i == j else np.zeros((q, q)) for i, (q, _) in enumerate(shapes)], shapes)
        for j, basis in enumerate(bases)
        for xi in basis
    ]
    expected = np.array([[np.trace(W @ a @ (2 * scores.T @ scores - W) @ b) for b in changes] for a in changes])
    assert_allclose(factored.curvature(bases, scores), expected, atol=curvature_tolerance * abs(expected).max())


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_one_factor(order, singular):
    check(LevelSystem, [(order, 12)], singular)


@pytest.mark.parametrize("singular", [False, True])
def test_dense(singular):
    check(DenseSystem, [(2, 9), (1, 7), (3, 4)], singular)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("shapes", [[(1, 30), (1, 20), (1, 7)], [(2, 25), (3, 9), (1, 12), (2, 4)]])
def test_eliminated(shapes, kernel, singular, monkeypatch):
    monkeypatch.setattr(fill, "_DENSE_ADVANTAGE", KERNELS[kernel][0])
    monkeypatch.setattr(fill, "_MOST_LISTED", KERNELS[kernel][1])
    monkeypatch.setattr(fill, "_MOST_SCALAR", KERNELS[kernel][2])
    check(lambda gram: EliminatedSystem(gram, "dense"), shapes, singular)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("shapes", [[(1, 40), (1, 14)], [(2, 40), (3, 14)]])
def test_one_factor_nested_in_another_is_solved_level_by_level(shapes, singular, monkeypatch):
    monkeypatch.setattr(fill, "_DENSE_ADVANTAGE", 0)
    rng = np.random.default_rng(6)
    inner = rng.integers(39, size=ROWS)
    codes = zip([inner, inner % 13], shapes, strict=True)
    columns = RandomDesign([TermColumns(rng.normal(size=(ROWS, q)), c, m) for c, (q, m) in codes], ROWS)
    assert EliminatedSystem(columns.gram(), "auto").name == "levels"
    check(lambda gram: EliminatedSystem(gram, "auto"), shapes, singular, columns=columns)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("solver", ["superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)])
def test_sparse_solvers_and_differenced_curvature(solver, singular, monkeypatch):
    monkeypatch.setattr(factored, "_MOST_EFFECTS_WHOLE", 0)
    check(lambda gram: EliminatedSystem(gram, solver), [(2, 60), (2, 40), (1, 12)], singular, 1e-5)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("shapes", [[(1, 30), (1, 5)], [(2, 25), (1, 12), (3, 4)]])
def test_the_curvature_of_the_last_factors_needs_no_differences(shapes, whole, monkeypatch):
    monkeypatch.setattr("rmixed.linalg.solvers.dense._MOST_KEPT", 1000 * whole)
    rng, factorisations = np.random.default_rng(7), []
    codes = [rng.integers(m, size=ROWS) for _, m in shapes]
    terms = [TermColumns(rng.normal(size=(ROWS, q)), c, m) for c, (q, m) in zip(codes, shapes, strict=True)]
    factor = EliminatedSystem.factor
    monkeypatch.setattr(EliminatedSystem, "factor", lambda *given: factorisations.append(given) or factor(*given))
    monkeypatch.setattr(factored, "_MOST_EFFECTS_WHOLE", 0)
    check(lambda gram: EliminatedSystem(gram, "dense"), shapes, False, 1e-5, RandomDesign(terms, ROWS))
    assert len(factorisations) == 1 + sum(q * (q + 1) // 2 for q, _ in shapes[: 1 if whole else -1])


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("shapes", [[(1, 30), (1, 20)], [(2, 25), (3, 9), (1, 12), (2, 4)]])
def test_iterative_with_a_probe_for_each_effect(shapes, singular, monkeypatch):
    monkeypatch.setattr(probes, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(probes, "_EARLY_TOLERANCE", 0.0)
    monkeypatch.setattr("rmixed.linalg.systems.iterative.system._PRODUCT_TOLERANCE", 1e-12)
    check(lambda gram: IterativeSystem(gram, 1000), shapes, singular)


def general_term(kind, q, m, rng):
    """A term, and the covariance between its levels."""
    membership, relation, covariance = rng.integers(m - 1, size=ROWS), None, np.eye(m)
    if "several" in kind:
        membership = sparse.csr_array(rng.random((ROWS, m)) * (rng.random((ROWS, m)) < 2 / m))
    if "precision" in kind:
        root = np.eye(m) + rng.normal(0, 0.3, (m, m)) * (rng.random((m, m)) < 2 / m)
        relation, covariance = SparsePrecision.of(sparse.csr_array(root.T @ root)), np.linalg.inv(root.T @ root)
    if "kinship" in kind:
        root = rng.normal(size=(m, m)) * (np.arange(m) < m - 3) / m**0.5
        relation, covariance = DenseRelation(root), root @ root.T
    return TermColumns(rng.normal(size=(ROWS, q)), membership, m, relation), covariance


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("solver", ["dense", "superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)])
@pytest.mark.parametrize(
    "kinds",
    [
        ["plain"],
        ["several"],
        ["precision"],
        ["kinship"],
        ["precision", "plain", "several"],
        ["plain", "several kinship", "several precision"],
        ["kinship", "kinship", "precision"],
    ],
    ids=", ".join,
)
def test_whole_sparse_matrix(kinds, solver, singular):
    rng, shapes = np.random.default_rng(5), [(2, 14), (1, 11), (3, 6)][: len(kinds)]
    terms, covariances = zip(
        *(general_term(kind, *shape, rng) for kind, shape in zip(kinds, shapes, strict=True)), strict=True
    )
    columns = RandomDesign(terms, ROWS)
    check(lambda gram: SparseSystem(gram, solver), shapes, singular, columns=columns)
    spread = linalg.block_diag(*(np.kron(A, np.eye(q)) for A, (q, _) in zip(covariances, shapes, strict=True)))
    Z, independent = columns.to_sparse().toarray(), columns.expand(np.eye(columns.layout.total))
    assert_allclose(independent.T @ independent, Z @ spread @ Z.T, atol=1e-10)


@pytest.mark.parametrize(("make_system", "shapes"), [(LevelSystem, [(2, 8)]), (DenseSystem, [(2, 8), (1, 5)])])
def test_a_batch_of_roots_equals_one_at_a_time(make_system, shapes):
    rng = np.random.default_rng(2)
    system = make_system(random_columns(shapes, rng).gram())
    factors, bases = [rng.normal(size=(4, q, q)) for q, _ in shapes], [np.ones((4, 1, q, q)) for q, _ in shapes]
    projections = rng.normal(size=(4, 2, system.gram.layout.total))
    batch, one = (system.factor([RelativeFactor.of(factor[at]) for factor in factors]) for at in (slice(None), 3))
    assert_allclose(batch.logdet[3], one.logdet)
    assert_allclose(batch.solve(projections)[1][3], one.solve(projections[3])[1])
    assert_allclose(batch.curvature(bases, projections)[3], one.curvature([b[3] for b in bases], projections[3]))


@pytest.mark.parametrize("scales", [(1e7, 1), (1, 1e7), (1e5, 1e5), (1e-9, 1e2)])
def test_quadratic_forms_keep_their_digits_beside_huge_variances(scales):
    rng = np.random.default_rng(8)
    system = EliminatedSystem(random_columns([(1, 30), (1, 8)], rng).gram(), "dense")
    factored = system.factor([RelativeFactor.of(np.full((1, 1), float(scale))) for scale in scales])
    effects = linalg.block_diag(rng.normal(size=30), rng.normal(size=8))
    expected = (effects * factored.product(effects)).sum(axis=1)
    assert_allclose(factored.quadratic(effects).diagonal(), expected, rtol=1e-6)


def test_cross_products_add_over_rows():
    rng = np.random.default_rng(3)
    both = random_columns([(2, 300), (1, 200)], rng, rows=500)
    halves = [both.take(at).gram() for at in (slice(200), slice(200, None))]
    Z = both.expand(np.eye(both.layout.total))
    assert_allclose((halves[0] + halves[1]).multiply(np.eye(len(Z))), Z @ Z.T, atol=1e-12)


def test_projection_of_wide_and_sparse_columns():
    rng = np.random.default_rng(4)
    columns, M = random_columns([(2, 9), (1, 5)], rng), rng.normal(size=(12, ROWS))
    expected = M @ columns.expand(np.eye(columns.layout.total)).T
    assert_allclose(columns.project(M), expected)
    assert_allclose(columns.project(sparse.csr_array(M)), expected)
