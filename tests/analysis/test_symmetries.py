from math import prod

import numpy as np
import pytest
from scipy.linalg import expm

import qmr_qsim as qq
from tests.builders import as_matrix, changed, hidden, in_units, load, miss, random_model


def swap(i, j):
    return (1 + qq.X(i) * qq.X(j) + qq.Y(i) * qq.Y(j) + qq.Z(i) * qq.Z(j)) / 2


def total_z(n):
    return sum(qq.Z(k) for k in range(n))


def parity(n, pauli=qq.Z):
    return prod(pauli(k) for k in range(n))


def spectator():
    """Site 1 moves, but the observable never notices."""
    hamiltonian = qq.X(0) + 0.3 * qq.Y(1)
    states = {"s": qq.ket([0, 0]) + 2j * qq.ket([1, 1])}
    return qq.Model(hamiltonian, [0.4 * qq.Sm(0), qq.Sp(1)], {"z": qq.Z(0)}, states)


CASES = [
    (load("central_spin", N=4), swap(1, 3), "strong"),
    (load("central_spin", N=4), total_z(4), "weak"),
    (load("central_spin", N=4), swap(0, 1), "none"),
    (load("central_spin_local", N=4), swap(1, 2), "weak"),
    (load("central_spin_local", N=4), total_z(4), "none"),
    (load("central_spin_local", N=4), parity(4), "weak"),
    (load("xxz_chain", N=3), swap(0, 2) * parity(3, qq.X), "weak"),
    (load("xxz_chain", N=3), swap(0, 2), "none"),
    (load("xxz_chain", N=3), qq.Z(1), "none"),
    (load("xxz_chain", N=3, kappa=0), total_z(3) + 50, "strong"),
    (spectator(), qq.X(1), "observable-dependent"),
    (spectator(), qq.Z(0), "none"),
]


@pytest.mark.parametrize(("model", "operator", "kind"), CASES)
def test_kinds_in_any_units_basis_and_list_of_jumps(model, operator, kind):
    assert qq.symmetry_kind(model, operator) == kind
    for unit in (1e-9, 1e9):
        other, turn = hidden(in_units(model, unit))
        assert qq.symmetry_kind(other, turn(as_matrix(operator, model))) == kind


def test_the_code_has_a_symmetry_of_its_observables_alone():
    code = load("noiseless_code")
    flip, basis = as_matrix(parity(3, qq.X), code), np.eye(8)
    outside = np.outer(basis[0], basis[0]) + np.outer(basis[7], basis[7])
    partial_flip = flip @ (basis - outside) + outside
    assert qq.symmetry_kind(code, flip) == "weak"
    assert qq.symmetry_kind(code, partial_flip) == "observable-dependent"
    reduction = qq.reduce_by_symmetries(code, [partial_flip])
    assert reduction.blocks == [5, 3]
    assert miss(qq.simulate(reduction.model, [0.5, 3]), code) < 1e-9


def test_a_parity_is_a_unitary_unless_called_a_generator():
    model = changed(load("xxz_chain", N=3), observables={})
    assert qq.symmetry_kind(model, parity(3)) == "weak"
    assert qq.symmetry_kind(model, parity(3), generator=True) == "none"
    assert qq.symmetry_kind(model, expm(0.7j * as_matrix(total_z(3), model))) == "weak"


def test_a_jump_with_a_mean_is_the_same_generator():
    mean = 3 - 2j
    shift = 0.5j * np.conj(mean) * qq.Sm(0)
    hamiltonian = qq.Z(0) - shift - qq.dag(shift)
    assert qq.symmetry_kind(qq.Model(hamiltonian, [qq.Sm(0) + mean]), qq.Sz(0)) == "weak"
    assert qq.symmetry_kind(qq.Model(qq.Z(0), [qq.Sm(0) + mean]), qq.Sz(0)) == "none"


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-7])
def test_slightly_broken_is_broken(size):
    model = load("central_spin_local", N=3)
    for broken in (
        changed(model, hamiltonian=model.hamiltonian + size * qq.Z(1)),
        changed(model, jumps=[qq.Sp(1), (1 + size) * qq.Sp(2)]),
        changed(model, jumps=[*model.jumps, size**0.5 * qq.Z(1)]),
        changed(model, jumps=[*model.jumps, 1e-3 * qq.Z(1), 1e-3 * (1 + size) * qq.Z(2)])
        if size > 1e-6
        else changed(model, jumps=[*model.jumps, 1e-6 * qq.Z(1)]),
    ):
        assert qq.symmetry_kind(broken, swap(1, 2)) == "none"


def test_large_models_are_compared_term_by_term():
    collective, local = load("central_spin", N=60), load("central_spin_local", N=60)
    assert qq.symmetry_kind(collective, swap(3, 40)) == "strong"
    assert qq.symmetry_kind(collective, total_z(60)) == "weak"
    assert qq.symmetry_kind(local, swap(3, 40)) == "weak"
    assert qq.symmetry_kind(local, parity(60)) == "weak"
    assert qq.symmetry_kind(local, total_z(60)) == "none"
    with pytest.raises(qq.LimitError, match="neither a strong nor a weak"):
        qq.symmetry_kind(local, qq.X(5))


@pytest.mark.parametrize(
    ("model", "symmetries", "blocks", "multiplicities"),
    [
        (load("xxz_chain"), [total_z(4)], [6, 4, 4, 1, 1], [1] * 5),
        (load("central_spin_local", N=4), [swap(1, 2), swap(2, 3)], [8, 4], [1, 2]),
        (load("central_spin", N=4), [swap(1, 2) * swap(2, 3)], [8, 4, 4], [1, 1, 1]),
        (load("central_spin", N=3), [total_z(3)], [3, 3, 1, 1], [1] * 4),
        (spectator(), [qq.X(1), qq.Z(1)], [2], [2]),
        (spectator(), [1j], [4], [1]),
    ],
)
def test_reduction_onto_the_commutant(model, symmetries, blocks, multiplicities):
    other, turn = hidden(model)
    turned = [turn(as_matrix(s * qq.Z(0) * qq.Z(0), model)) for s in symmetries]
    for reduction in map(qq.reduce_by_symmetries, (model, other), (symmetries, turned)):
        assert (reduction.blocks, reduction.multiplicities) == (blocks, multiplicities)
        assert miss(qq.simulate(reduction.model, [0.4, 2]), model) < 1e-9


def test_refusals():
    chain = load("xxz_chain", N=3)
    with pytest.raises(qq.InputError, match="not unitary or Hermitian"):
        qq.symmetry_kind(chain, qq.Sp(0))
    with pytest.raises(qq.InputError, match="not Hermitian"):
        qq.symmetry_kind(chain, 1j * qq.X(0), generator=True)
    with pytest.raises(qq.InputError, match="operator: there is no site 3"):
        qq.symmetry_kind(chain, qq.X(3))
    with pytest.raises(qq.InputError, match="expected a list"):
        qq.reduce_by_symmetries(chain, total_z(3))
    with pytest.raises(qq.InputError, match=r"symmetries\[1\]: it is no symmetry"):
        qq.reduce_by_symmetries(chain, [total_z(3), qq.X(0)])
    with pytest.raises(qq.InputError, match=r"changes observables.z\[0\].*changes states.neel"):
        qq.reduce_by_symmetries(chain, [swap(0, 2) * parity(3, qq.X)])
    with pytest.raises(qq.InputError, match="result of reduce"):
        qq.explain(chain)


@pytest.mark.parametrize(
    ("model", "by", "kind"),
    [
        (load("central_spin", N=4), "observables", "strong"),
        (load("central_spin_local", N=4), "observables", "weak"),
        (load("central_spin_single_axis", N=4), "observables", "strong"),
        (load("xxz_chain"), "observables", "weak"),
        (load("superradiance", N=4), "observables", "weak"),
        (load("repetition_code", N=4), "observables", "observable-dependent"),
        (spectator(), "observables", "observable-dependent"),
        (qq.Model(0, [qq.Sx(0)], {"z": qq.Sz(0)}, dims=[3]), "both", "observable-dependent"),
        (load("transport_chain", N=3), "states", "invariant subspace"),
        (random_model(3, seed=0), "both", "none"),
    ],
)
def test_explained_kind_does_not_depend_on_the_passes(model, by, kind):
    assert qq.explain(qq.reduce(model, by)).kind == kind
    assert qq.explain(qq.reduce(hidden(model)[0], by)).kind == kind


def test_an_invariant_algebra_need_not_come_from_a_weak_symmetry():
    cycle, pair = np.roll(np.eye(3), 1, axis=0), np.eye(3)[[1, 0, 2]] * [1, 2j, 3]
    model = qq.Model(0, [cycle * [1, 2, 0.5j], pair], {"n": np.diag([0, 1, 3])})
    for version in (model, hidden(model)[0]):
        found = qq.explain(qq.reduce(version))
        assert (found.blocks, found.kind) == ([1, 1, 1], "observable-dependent")


def test_large_models_are_explained():
    collective, local = load("central_spin", N=40), load("central_spin_local", N=40)
    found = qq.explain(qq.reduce(collective, "observables"))
    assert (found.kind, found.flows) == ("strong", [])
    found = qq.explain(qq.reduce(local, "observables"))
    assert found.kind == "weak"
    assert found.flows == [(s, t) for s in range(20) for t in range(20) if abs(s - t) == 1]
    exchange = changed(collective, hamiltonian=collective.hamiltonian + swap(1, 2))
    assert qq.explain(qq.reduce(exchange, "observables")).kind == "observable-dependent"
    assert qq.explain(qq.reduce(load("repetition_code", N=50))).kind == "observable-dependent"


def test_flows_run_from_source_to_target():
    found = qq.explain(qq.reduce(load("central_spin", N=100)))
    assert (found.blocks, found.multiplicities, found.flows) == ([2, 1], [1, 1], [(0, 1)])
    assert found.kind == "strong"
    assert "invariant subspace" in str(found)
    assert "0 -> 1" in str(found)
