"""Chains on a lattice: the same channel as the plain circuits, at a depth that does not grow."""

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import qmr_qsim as qq
from qmr_qsim.compiler.devices.calibration import tally
from qmr_qsim.compiler.devices.layouts import laid_out
from qmr_qsim.compiler.options import Options
from qmr_qsim.execution.aer import execute
from qmr_qsim.execution.network import execute_on_network
from tests.oracles import example

X, Y, Z = qq.X, qq.Y, qq.Z
STEPS = {"method": "trotter", "order": 2, "steps": 3}
BONDS = {
    "ising": lambda a, b: Z(a) * Z(b),
    "tilted": lambda a, b: (X(a) + 0.6 * Y(a)) * (Z(b) - 0.3 * Y(b)),
    "xxz": lambda a, b: X(a) * X(b) + Y(a) * Y(b) + 0.5 * Z(a) * Z(b),
}


def chain(n, bond, every=1):
    """With unequal bonds and rates, on sites that are numbered out of their order."""
    sites = [*range(1, n, 2), *range(0, n, 2)]
    terms = [(1 + 0.1 * (k % 3)) * BONDS[bond](*sites[k : k + 2]) for k in range(n - 1)]
    fields = [0.7 * X(site) + 0.2 * (site % 2) * Y(site) for site in sites]
    jumps = [(0.5 + 0.1 * (site % 3)) * qq.Sm(site) for site in sites[::every]]
    jumps += [0.4 * qq.Sp(sites[0]), 0.3 * Z(sites[-1])]
    observables = {"z": Z(sites[1]) + 0.5 * Z(sites[-1]), "xy": X(sites[1]) * Y(sites[2])}
    states = {"s": qq.ket([site % 3 % 2 for site in range(n)])}
    return qq.Model(sum(terms + fields), jumps, observables, states, [2] * n)


def lattice(coupling, **settings):
    return GenericBackendV2(coupling.size(), coupling_map=coupling, seed=2, **settings)


def assert_same_values(found, expected, tolerance=1e-9):
    for state, rows in expected.expectations.items():
        for name, row in rows.items():
            np.testing.assert_allclose(found.expectations[state][name], row, atol=tolerance)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (chain(4, "ising"), {}),
        (chain(4, "tilted"), {}),
        (chain(4, "xxz"), {}),
        (chain(5, "xxz", every=2), {}),
        (chain(3, "ising"), {"dynamic": True}),
        (example("annealed_chain", N=3), {}),
    ],
    ids=["ising", "tilted", "xxz", "few jumps", "dynamic", "driven"],
)
def test_every_placement_on_a_line_keeps_the_values(model, settings):
    plain = qq.compile(model, [0.9], **STEPS, **settings)
    backend = lattice(CouplingMap.from_line(2 * len(model.dims)), control_flow=True)
    options = Options.of({"backend": backend, "seed": 0, **settings})
    placed = [p for p in laid_out(plain, options.device, options) if p.placement]
    assert any(program.placement.crossings for program in placed)
    expected = execute(plain, None, 0)
    for program in placed:
        assert_same_values(execute(program, None, 0), expected)
        for name, qubits in tally(program.circuits[0]):
            assert backend.target.instruction_supported(name, qubits)


@pytest.mark.parametrize(("bond", "every"), [("ising", 1), ("xxz", 1), ("xxz", 3)])
def test_the_depth_does_not_grow_with_the_length(bond, every):
    on_line = {"backend": lattice(CouplingMap.from_line(50))}
    for settings in ({"minimize": "depth"}, on_line):
        short, long = (
            qq.compile(chain(n, bond, every), [1], **STEPS, **settings) for n in (12, 24)
        )
        assert long.cost.two_qubit_depth <= short.cost.two_qubit_depth + 4
        assert long.two_qubit_gates > 1.5 * short.two_qubit_gates
    assert long.duration < 1.3 * short.duration


def test_a_square_grid_has_room_for_ancillas_beside_the_sites():
    model = example("ising_chain", N=10)
    program = qq.compile(model, [1], **STEPS, backend="generic", minimize="gates")
    assert program.two_qubit_gates == qq.compile(model, [1], **STEPS).two_qubit_gates


@pytest.mark.slow
def test_forty_sites_on_heavy_hex_are_shallow_and_right():
    pytest.importorskip("qiskit_ibm_runtime")
    model, steps = example("ising_chain", N=40), STEPS | {"steps": 4}
    program = qq.compile(model, [1], **steps, backend="fake_torino")
    assert program.two_qubit_gates <= 1100
    assert program.cost.two_qubit_depth <= 60
    assert program.duration <= 30e-6
    used = {on for circuit in program.circuits for name, on in tally(circuit) if name == "cz"}
    assert max(program.device.target["cz"][on].error for on in used) < 0.5
    routed, plain = (
        execute_on_network(p, model, lambda _: False)
        for p in (program, qq.compile(model, [1], **steps))
    )
    assert_same_values(routed, plain, 2e-4)


def test_a_tight_budget_of_qubits_shares_ancillas():
    backend = lattice(CouplingMap.from_line(30))
    program = qq.compile(example("ising_chain", N=12), [1], **STEPS, backend=backend, max_qubits=18)
    assert program.placement and program.qubits == 18
