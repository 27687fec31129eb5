import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmr_qsim as qq
from qmr_qsim.model.model import derived
from qmr_qsim.model.validity import Spent, Validity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ITEMS = (Spent('kept 3 of 40 "levels"', 1e-3, "bounded"), Spent("a basis", 5e-4, "measured"))
VALIDITY = Validity(ITEMS, ("up",), 2.0)


@pytest.fixture
def model():
    hamiltonian = 0.7 * qq.Z(0) + qq.Sy(1)
    exact = qq.Model(hamiltonian, [qq.Sm(0)], {"z": qq.Z(0)}, {"up": qq.ket([0, 1])}, [2, 3])
    return derived(exact, validity=VALIDITY)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "small.toml")
    return tmp_path / "small.toml"


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_it_is_quiet_within_its_limits_however_it_travelled(model, path):
    copies = [pickle.loads(pickle.dumps(model)), qq.load(path), qq.reduce(model).model]
    for copy in (model, *copies):
        assert copy.validity == VALIDITY
        assert repr(copy).endswith("; approximate, within 0.0015 up to time 2>")
        found = qq.simulate(copy, [2])
        assert_allclose(found.output("up", "z"), 2 * np.exp(-2) - 1)
        assert found.uncertainty == 0
    assert "\nformat = 2\n" in path.read_text("utf-8")


@pytest.mark.parametrize(
    "use",
    [
        lambda model: qq.simulate(model, [2.1, 1]),
        lambda model: qq.linear_model(model).simulate([2.1]),
        qq.steady_states,
        qq.spectral_gap,
    ],
)
def test_later_times_warn(model, use):
    with pytest.warns(UserWarning, match="only up to time 2,.*original model") as caught:
        use(model)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("ket([0, 1])", "ket([1, 1])", "states.up"),
        ("[states]", '[states]\ndown = "ket([1, 0])"', "states.down"),
        ("'Z(0)'", "'X(0)'", "observables.z"),
        ("[observables]", '[observables]\nx = ["X(0)"]', r"observables.x\[0\]"),
        ("0.7 *", "0.8 *", "system"),
        ("'Sm(0)'", "'Sp(0)'", "system"),
    ],
)
def test_an_edited_file_warns_even_once_reduced_and_saved_again(path, old, new, place):
    edit(path, old, new)
    qq.reduce(qq.load(path)).model.save(again := path.with_name("again.toml"))
    for file in (path, again):
        with pytest.warns(UserWarning, match=f"^{place}: added or changed"):
            qq.simulate(qq.load(file), [1])


def test_harmless_edits_are_quiet(path):
    path.with_suffix(".npz").rename(path.with_name("other.npz"))
    for old, new in (("small.npz", "other.npz"), (" * ", "*"), ('title = ""', 'title = "Mine"')):
        edit(path, old, new)
    assert qq.simulate(qq.load(path), [1]).model.title == "Mine"


def test_a_change_in_python_warns(model):
    model.observables["z"] = model.hamiltonian
    for use in (qq.linear_model, lambda model: qq.simulate(model, [1])):
        with pytest.warns(UserWarning, match=r"^observables\.z: added or changed"):
            use(model)


def test_a_damaged_table_is_refused(path):
    edit(path, "last_time = 2.0", "last_time = nan")
    with pytest.raises(qq.InputError, match=r"validity\.last_time"):
        qq.load(path)
