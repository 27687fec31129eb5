import pickle

import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qmr_qsim as qq
from qmr_qsim.errors import LimitError
from qmr_qsim.reduction import verb

QUBIT = qq.Model(qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])}, times=[0.3])


@pytest.mark.parametrize("coarse", [5, 1e300])
def test_a_coarse_precision_needs_no_t_gates_and_few_shots(counted, coarse):
    for row in qq.resources(QUBIT, precision=coarse, t_precision=coarse).rows:
        assert (row["status"], row["t_count"]) == ("ok", 0) and row["shots"] <= 3


def test_the_finest_precision_is_counted_and_printed(counted):
    study = pickle.loads(pickle.dumps(qq.resources(QUBIT, precision=1e-12, t_precision=1e-12)))
    assert study.rows[0]["shots"] == pytest.approx(1e24) and study.rows[0]["t_count"] > 100
    assert "1.00e+24" in str(study)


def test_a_model_beyond_reduction_is_counted_as_it_is(counted, monkeypatch):
    def refuse(*_, **__):
        raise LimitError("ρ has 9 × 9 entries…")

    monkeypatch.setattr(verb, "reduce_exactly", refuse)
    study = qq.resources(QUBIT)
    full, reduced = study.rows
    assert (reduced["status"], reduced["depth"]) == ("ok", full["depth"])
    assert "rho has 9 x 9 entries..." in str(study)


def test_a_simulators_noise_is_part_of_the_key_and_its_name_stays_in_one_cell(
    counted, read, tmp_path
):
    def study(chance):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(chance, 1), "sx")
        backend = AerSimulator(noise_model=noise)
        backend.name = "mine\r=1\x00"
        return qq.resources(QUBIT, backend=backend, out=tmp_path / "a.csv")

    assert study(0.1).rows == (again := study(0.1)).rows and again.resumed == 2
    assert [row["backend"] for row in read(tmp_path / "a.csv")] == 2 * [r"mine\r=1\x00"]
    with pytest.warns(UserWarning, match="other settings"):
        assert study(0.2).resumed == 0
