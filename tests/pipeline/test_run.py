import numpy as np
import pytest
import qutip

import qmr_qsim as qq
from qmr_qsim import limits
from tests.compiler import cases
from tests.oracles import exact_values, example

SMALL = {
    "central_spin": {"N": 3},
    "central_spin_local": {"N": 2},
    "central_spin_single_axis": {},
    "central_spin_thermal": {"N": 3},
    "noiseless_code": {},
    "repetition_code": {},
    "superradiance": {"N": 3},
    "tavis_cummings": {"N": 2},
    "transport_chain": {"N": 3},
    "xxz_chain": {"N": 2},
}


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("name", SMALL)
def test_every_example_passes(name, reduce):
    model = example(name, **SMALL[name])
    times = model.times[:2]
    report = qq.run(model, times, reduce=reduce)
    found = [list(values.values()) for values in report.estimates.expectations.values()]
    names = list(next(iter(report.estimates.expectations.values())))
    wanted = exact_values(model, times)[:, [list(model.observables).index(n) for n in names]]
    assert report.passed and report.reference == "full"
    assert report.max_error == pytest.approx(np.abs(found - wanted).max(), abs=1e-8)


def test_the_wrong_model_fails():
    program = qq.compile(qq.reduce(example("central_spin", N=3)).model)
    report = qq.validate(program, against=example("central_spin", N=4))
    assert not report.passed and "FAILED" in str(report)
    with pytest.raises(qq.InputError, match="lacks the state"):
        qq.validate(program, against=example("xxz_chain"))


def test_a_large_model_is_compared_with_its_reduction_and_still_counted(monkeypatch):
    monkeypatch.setattr(limits, "FEW_STATES", limits.Limit("states", 20))
    report = qq.run(example("central_spin", N=60))
    assert report.passed and report.reference == "reduced"
    assert (report.alternative.qubits, report.alternative.accuracy) in [
        (61, "estimated"),
        (62, "estimated"),
    ]
    assert "the full one is out of reach" in str(report)


def test_a_model_that_does_not_reduce_goes_on():
    report = qq.run(cases.dense(np.random.default_rng(1)), [0.3], reduce=True)
    assert report.passed and "does not reduce" in str(report)


def test_a_large_model_with_no_structure_is_refused_but_compiles_unreduced():
    sites = range(40)
    hamiltonian = sum(qq.Z(k) * qq.Z(k + 1) + (0.7 + k / 90) * qq.X(k) for k in sites[:-1])
    model = qq.Model(
        hamiltonian, [qq.Sm(k) for k in sites], {"z": qq.Z(9)}, {"s": qq.ket([0] * 40)}
    )
    with pytest.raises(qq.LimitError, match="no structure"):
        qq.run(model, [1], reduce=True, approximate=False)
    assert qq.compile(model, [0.1]).qubits == 41


def test_shots_are_seeded_and_give_error_bars():
    model = example("central_spin", N=3)
    program = qq.compile(qq.reduce(model).model)
    first, again, other = (qq.validate(program, model, shots=400, seed=s) for s in (1, 1, 2))
    assert first.max_error == again.max_error != other.max_error
    assert first.passed and first.max_error > first.program.error
    assert 0.01 < first.estimates.standard_errors["w"]["z"][2] < 0.06


def test_circuits_too_wide_for_a_density_matrix_are_sampled(monkeypatch):
    monkeypatch.setattr(limits, "DENSITY_QUBITS", limits.Limit("qubits", 2))
    report = qq.run(example("xxz_chain", N=3), [0.3], reduce=False)
    assert report.passed and "they were sampled" in str(report)


@pytest.mark.parametrize(
    ("limit", "options"),
    [
        ("EXACT_ENTRIES", {"method": "exact"}),
        ("SYNTHESIS_QUBITS", {"method": "exact"}),
        ("CIRCUITS", {}),
        ("STEPS", {"steps": 2}),
        ("SIMULATED_QUBITS", {}),
        ("SIMULATION_WORK", {}),
        ("BRANCHES", {"method": "exact", "dynamic": True}),
        ("BRANCH_GATES", {"method": "exact", "dynamic": True}),
        ("UNROLLED_GATES", {"steps": 20, "backend": "generic"}),
    ],
)
def test_each_limit_on_circuits_names_itself(limit, options, monkeypatch):
    what = getattr(limits, limit).what
    monkeypatch.setattr(limits, limit, limits.Limit(what, 1))
    try:
        said = str(qq.run(example("xxz_chain", N=2), [0.1, 0.2], reduce=False, **options))
    except qq.LimitError as refusal:
        said = str(refusal)
    assert f"too many {what}" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": 0}, "error: expected"),
        ({"error": float("nan")}, "error: expected"),
        ({"method": "Trotter"}, "method: expected"),
        ({"order": 4}, "negative time steps"),
        ({"steps": 0}, "steps must be"),
        ({"steps": 2, "method": "exact"}, "belong to the method trotter"),
        ({"max_qubits": 1.5}, "max_qubits must be"),
        ({"shots": -1}, "shots must be"),
        ({"seed": -1}, "seed must be"),
        ({"by": "magic"}, "by: expected"),
        ({"backend": 3}, "backend: expected"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(qq.InputError, match=message):
        qq.run(example("central_spin", N=2), **options)


def jaynes_cummings():
    a, lower = qutip.destroy(6) & qutip.qeye(2), qutip.qeye(6) & qutip.sigmam()
    half = (0.7 + 0.4j) * a.dag() * lower
    hamiltonian = 0.3 * a.dag() * a + half + half.dag()
    state = (qutip.basis([6, 2], [2, 0]) + 0.5j * qutip.basis([6, 2], [0, 1])).unit()
    return hamiltonian, [0.4 * a, 0.2 * lower], [a.dag() * a, lower.dag() * lower], state


def driven_atom():
    move = lambda i, j: qutip.projection(3, i, j)  # noqa: E731
    half = 0.9 * move(0, 2) + 0.5j * move(1, 2) + 0.1 * move(1, 1)
    observables = [move(2, 2), 1j * (move(0, 1) - move(1, 0))]
    return half + half.dag(), [0.8 * move(0, 2), 0.3 * move(1, 2)], observables, move(0, 0)


def spin_chain():
    def on(operator, site):
        return qutip.expand_operator(operator, [2] * 4, site)

    hops = sum((1 + 0.3j * k) * on(qutip.sigmap(), k) * on(qutip.sigmam(), k + 1) for k in range(3))
    hamiltonian = hops + hops.dag() + sum(0.2 * k * on(qutip.sigmaz(), k) for k in range(4))
    jumps = [0.6 * on(qutip.sigmam(), 3), 0.3 * on(qutip.sigmaz(), 1)]
    return hamiltonian, jumps, [on(qutip.sigmaz(), 0)], qutip.basis([2] * 4, [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("given", "reduces"), [(jaynes_cummings, True), (driven_atom, False), (spin_chain, True)]
)
def test_mesolve_agrees_with_the_reduced_model(given, reduces):
    hamiltonian, jumps, observables, state = given()
    times, options = np.linspace(0, 3, 7), {"atol": 1e-12, "rtol": 1e-11}
    wanted = qutip.mesolve(hamiltonian, state, times, jumps, e_ops=observables, options=options)
    reduction = qq.reduce(qq.Model(hamiltonian, jumps, {"o": observables}, {"s": state}))
    found = qq.simulate(reduction.model, times).expectations["s"]
    assert bool(reduction.passes) == reduces
    np.testing.assert_allclose(list(found.values()), wanted.expect, rtol=0, atol=1e-7)
