import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.compiler.budget import ErrorBudget
from qmr_qsim.compiler.choice import Compilation, Variant
from qmr_qsim.compiler.counting import COUNTED
from qmr_qsim.compiler.exact import dilation
from qmr_qsim.compiler.exact.forms import gathered
from qmr_qsim.compiler.exact.method import exact_candidate
from qmr_qsim.compiler.options import Options
from qmr_qsim.compiler.problem import Problem
from qmr_qsim.compiler.search import Floor, fewest_gates, search
from qmr_qsim.reduction.reference import Reference
from tests import replay
from tests.compiler import cases
from tests.oracles import example, gaussian, unit_vector

FMO = {
    "ground": [0.0, 3.7452625e-05, 7.4240481e-05, 0.000110225685, 0.000145508235],
    "site1": [1.0, 0.06942982954, 0.781558515749, 0.237729371301, 0.590099138255],
    "site2": [0.0, 0.880857932062, 0.146207817424, 0.670761038075, 0.309061333569],
    "site3": [0.0, 0.043735857733, 0.040955444588, 0.041627173694, 0.033128058041],
    "sink": [0.0, 0.005938928039, 0.031203981759, 0.049772191245, 0.0675659619],
}
"""The populations at the file's times, from an independent solution of the master equation."""


@pytest.mark.slow
def test_fmo_is_cheap_without_feed_forward_and_replays_with_qiskit_alone(tmp_path):
    model = example("fmo")
    report = qq.run(model)
    report.program.export(tmp_path, "qpy")
    manifest, circuits = replay.exported(tmp_path)
    assert report.passed and max(map(replay.cx_gates, circuits)) <= 27
    assert all(set(circuit.count_ops()) <= replay.BASIS for circuit in circuits)
    values = replay.values(manifest["circuits"], map(replay.exact, circuits))
    found = [[values["site1", name, time] for time in model.times] for name in FMO]
    assert (
        np.abs(np.subtract(found, [*FMO.values()])).max() <= report.program.expected_error <= 0.01
    )
    # Every shot lands on some level, so none was thrown away.
    np.testing.assert_allclose(np.sum(found, axis=0), 1, atol=1e-9)


def probabilities(channel, ket):
    amplitudes = np.vstack(channel.kraus) @ ket
    return np.bincount(np.concatenate(channel.levels), np.abs(amplitudes) ** 2, minlength=6)


@pytest.mark.parametrize(
    ("dynamic", "allowance", "rows"),
    [(False, 0, 18), (True, 0, 18), (False, 0.01, 16), (True, 0.1, 12)],
)
def test_gathered_rows_give_every_input_its_probabilities(dynamic, allowance, rows):
    rng = np.random.default_rng(1)
    weights = np.repeat([1, 0.4, 0.1, 0.1, 0.05, 0.03], 6)[:, None]
    kraus = np.split(np.linalg.qr(weights * gaussian(rng, 36, 3))[0], 6)
    whole = dilation.Dilation(kraus, [np.arange(6)] * 6, False)
    found, distance = gathered(whole, dynamic, allowance)
    assert sum(map(len, found.kraus)) == rows and found.dynamic == dynamic
    kets = [unit_vector(rng, 3) for _ in range(200)]
    worst = max(np.abs(probabilities(found, k) - probabilities(whole, k)).sum() / 2 for k in kets)
    assert distance / 3 <= worst <= distance + 1e-12 and distance <= allowance


def lossy(levels):
    rng = np.random.default_rng(2)
    return cases.one_site(rng, cases.hermitian(rng, levels), [cases.small(rng, levels)])


def test_a_program_that_loses_is_synthesised_no_further_than_one_circuit(monkeypatch):
    model, made, isometry = lossy(4), [], dilation.isometry
    monkeypatch.setattr(dilation, "isometry", lambda *a, **k: made.append(a) or isometry(*a, **k))
    times = np.array([0.5, 1.0, 1.5])
    problem = Problem(model, {}, times, Options(), ErrorBudget(0.01), Reference(model, times, 0.01))
    outcome = search({"exact": exact_candidate(problem)}, fewest_gates, below=Floor(20))
    assert not outcome.programs and len(made) == 1


@pytest.mark.parametrize("kind", ["block", "sites"])
def test_a_large_circuit_that_is_only_counted_is_marked_as_an_estimate(kind):
    model = lossy(9) if kind == "block" else cases.chain(np.random.default_rng(3))
    times = np.array([1.0])

    def compiled(counted_only):
        options = Options("exact", 1e-4, counted_only=counted_only)
        compilation = Compilation(model, times, options, Reference(model, times, 1e-4))
        return compilation.cheapest([Variant(model)]).program

    counted, built = compiled(True), compiled(False)
    assert COUNTED in counted.notes and COUNTED not in built.notes
    assert counted.qubits == built.qubits
    assert counted.two_qubit_gates == pytest.approx(built.two_qubit_gates, rel=0.05)
