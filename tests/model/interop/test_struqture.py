import numpy as np
import pytest
from scipy import sparse
from struqture_py import bosons, spins

import qmr_qsim as qq
from tests.model.oracle import assert_close, density, liouvillian


def open_system(hamiltonian=(), noise=()):
    system = spins.PauliLindbladOpenSystem()
    for label, value in hamiltonian:
        system.system_add_operator_product(label, value)
    for left, right, value in noise:
        system.noise_add_operator_product((left, right), value)
    return system


BASIS, RATES = ["0X", "0iY", "1iY2Z", "0iY2iY"], density(1, 4)
SYSTEM = open_system(
    [("0X2Y", 0.3), ("1Y", -2.0), ("0Z1X", 0.7), ("I", 5.0)],
    [(BASIS[j], BASIS[k], complex(RATES[j, k])) for j, k in np.ndindex(4, 4)] + [("1Z", "1Z", 0.1)],
)


def struqtures_liouvillian():
    """Struqture stacks rows, and has qubit 0 rightmost."""
    theirs = sparse.coo_array(SYSTEM.sparse_matrix_superoperator_coo(3), shape=(64, 64)).toarray()
    order = [5, 4, 3, 2, 1, 0]
    return theirs.reshape([2] * 12).transpose(order + [6 + k for k in order]).reshape(64, 64)


def test_the_generator_is_struqtures_own(tmp_path):
    path = tmp_path / "open system.json"
    path.write_text(SYSTEM.to_json(), encoding="utf-16")
    for source in (path, str(path), SYSTEM.to_json(), SYSTEM):
        model = qq.Model.from_struqture(source, {"z": qq.Z(0)}, {"s": qq.ket([0, 1, 1])})
        assert_close(liouvillian(model), struqtures_liouvillian())
        assert model.jumps[-1].sites == (1,)


def test_a_model_file_adds_to_the_json_beside_it(tmp_path):
    (tmp_path / "a.json").write_text(SYSTEM.to_json())
    path = tmp_path / "a.toml"
    lines = '[system]\ndims = [2, 2, 2]\nhamiltonian = "Z(1)"\njumps = "Sm(2)"\nstruqture = "{}"'
    path.write_text(lines.format("a.json"))
    extra = liouvillian(qq.Model(qq.Z(1), qq.Sm(2), dims=[2, 2, 2]))
    assert_close(liouvillian(qq.load(path)), struqtures_liouvillian() + extra)
    path.write_text(lines.format("../a.json"))
    with pytest.raises(qq.InputError, match=r"struqture: .*own folder"):
        qq.load(path)


def test_either_half_may_be_empty():
    assert qq.Model.from_struqture(open_system([("99Z", 1.0)])).dims == (2,) * 100
    assert len(qq.Model.from_struqture(open_system(noise=[("1iY", "1iY", 1.0)])).jumps) == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (open_system([("0X", "omega")]), "system: .*'omega' is symbolic"),
        (open_system(noise=[("0X", "0X", "gamma")]), "noise: .*'gamma' is symbolic"),
        (open_system(noise=[("0Z", "0Z", -0.5)]), "negative rate -0.5"),
        (open_system(noise=[("0Z", "0X", 0.5)]), "not Hermitian"),
        (bosons.BosonLindbladOpenSystem(), "BosonHamiltonian"),
        (SYSTEM.system(), "PauliLindbladOpenSystem"),
        (SYSTEM.to_json().replace("[2,0,0]", "[3,0,0]"), "needs version"),
        (SYSTEM.to_json().replace("1iY", "1Y"), "expected a product"),
        (SYSTEM.to_json().replace("0X2Y", "0X0Y"), "twice"),
        (SYSTEM.to_json()[:-5], "not JSON"),
        ("missing.json", "cannot read"),
        (3, "expected JSON text"),
    ],
    ids=range(12),
)
def test_refusals(source, message):
    with pytest.raises(qq.InputError, match=message):
        qq.Model.from_struqture(source)
