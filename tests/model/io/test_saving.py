from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import qmr_qsim as qq
from qmr_qsim.model.io import saving
from qmr_qsim.model.model import block_model
from tests.model.oracle import (
    assert_same_model,
    assert_same_strings,
    density,
    hermitian,
    lopsided,
    unit_vector,
)

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.toml"))


def reloaded(model, path):
    model.save(path)
    return qq.load(path)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_come_back(path, tmp_path):
    model = qq.load(path)
    assert_same_model(reloaded(model, tmp_path / "m.toml"), model)


@pytest.mark.parametrize("name", ["m.toml", "it's  #1: “a”–b.npz.toml"])
def test_every_kind_of_term_state_and_name_comes_back(name, tmp_path):
    names = ["z[0]", "a.b", 'say "x" \\ ', "µ", "μ", "a − b × c", "", "two\nlines", "😀", "X"]
    states = {
        "kets": 2 * qq.ket([0, 1, 1, 2, 0]) - 1j * qq.ket([1, 0, 0, 0, 0]),
        "vector": qq.tensor(unit_vector(1, 24), qq.mixed(1)),
        "dicke": qq.tensor(qq.dicke(3, 1) + 1j * qq.dicke(3, 3), density(1, 3)),
        "thermal": qq.tensor(qq.mixed(1), qq.thermal(qq.Y(1) * qq.X(2), 0.3, 2), qq.ket([2, 0])),
        "mix": qq.mixture([(0.3, density(2, 24)), (0.7, qq.ket([1, 1, 0, 1, 0]))]),
    }
    model = qq.Model(
        qq.matrix(hermitian(1, 6), 3, 0) * qq.Y(1) + qq.Sx(3) * qq.num(2) - 1e-30,
        [lopsided(1, 24, 24), 1j * qq.Sm(0) * qq.Y(1) * qq.matrix(lopsided(2, 2, 2), 2), qq.dag(2)],
        {"rho": qq.subsystem(3), "zero": 0 * qq.Z(0)}
        | {n: k * qq.Y(0) + 1 for k, n in enumerate(names)},
        states,
        [2, 2, 2, 3, 1],
        times=[1 / 3, 0, 1e-7, 1e22],
        title='A – "B"\n× C',
    )
    back = reloaded(model, tmp_path / name)
    assert_same_model(back, model)
    assert back.title == model.title


def test_long_vectors_go_to_the_array_file(tmp_path):
    dims = [2, 7, 6, 1, 1, 2]
    state = qq.tensor(qq.ket([1]), 1j * qq.tensor(unit_vector(1, 42), qq.ket([0, 0])), qq.mixed(1))
    model = qq.Model(states={"s": state}, dims=dims)
    assert_same_model(reloaded(model, tmp_path / "m.toml"), model)
    assert (tmp_path / "m.toml").stat().st_size < 500


def test_a_model_with_blocks_and_large_sparse_matrices(tmp_path):
    size = 30_000
    hop = sparse.diags_array(lopsided(1, size - 1) * (np.arange(size - 1) != 9_999), offsets=1)
    lower = sparse.eye_array(size, k=-20_000) * 1j
    state = sparse.block_diag([density(1, 3), sparse.csr_array((size - 3, size - 3))]).tocsr()
    observables = {"rho[0,1].re": sparse.diags_array(np.arange(size, dtype=float)).tocsr()}
    h, source = (hop + hop.conj().T).tocsr(), qq.Model(qq.X(0), times=[0, 1])
    model = block_model(source, [10_000, 20_000], h, [lower.tocsr()], observables, {"s": state})
    assert_same_model(reloaded(model, tmp_path / "m.toml"), model)


def test_a_thousand_sites_stay_local(tmp_path):
    n = 1000
    tilted = [qq.thermal(qq.Y(k) + k * qq.Z(k) / n, 1, 1) for k in range(n - 300)]
    model = qq.Model(
        sum(np.sin(k) * qq.X(k) * qq.Y(k + 1) for k in range(n - 1)),
        [qq.Sm(k) for k in range(0, n, 5)],
        {"parity": np.prod([qq.Z(k) for k in range(0, n, 4)])},
        {"s": qq.tensor(*tilted, qq.dicke(300, 150))},
    )
    back = reloaded(model, tmp_path / "m.toml")
    assert_same_strings(back.hamiltonian, model.hamiltonian)
    assert_same_strings(back.observables["parity"], model.observables["parity"])
    sites = [[part.sites for part in m.states["s"].branches[0][1]] for m in (model, back)]
    assert sites[0] == sites[1]


@pytest.mark.parametrize("taken", ["m.toml", "m.npz"])
def test_other_peoples_files_are_not_replaced(taken, tmp_path):
    with (tmp_path / taken).open("wb") as file:
        np.savez(file, mine=np.eye(2))
    before = (tmp_path / taken).read_bytes()
    with pytest.raises(qq.InputError, match="did not write it"):
        qq.Model(hermitian(1, 3)).save(tmp_path / "m.toml")
    assert [path.name for path in tmp_path.iterdir()] == [taken]
    assert (tmp_path / taken).read_bytes() == before


@pytest.mark.parametrize("writes", range(4))
def test_a_failure_midway_leaves_the_old_model_or_the_new(writes, tmp_path, monkeypatch):
    old, new, path = qq.Model(hermitian(1, 3)), qq.Model(hermitian(2, 3)), tmp_path / "m.toml"
    old.save(path)
    allowed, write = iter(range(writes)), saving.write_atomically
    monkeypatch.setattr(saving, "write_atomically", lambda *a: (next(allowed), write(*a)))
    with suppress(StopIteration):
        new.save(path)
    assert_same_model(qq.load(path), old if writes < 2 else new)
    with np.load(tmp_path / "m.npz", allow_pickle=False) as arrays:
        assert len([arrays[key] for key in arrays]) == (3 if writes in (1, 2) else 2)


def test_the_arrays_of_another_model_are_not_misread(tmp_path):
    qq.Model(hermitian(1, 3)).save(tmp_path / "m.toml")
    (tmp_path / "m.toml").rename(tmp_path / "backup.toml")
    qq.Model(hermitian(2, 3)).save(tmp_path / "m.toml")
    with pytest.raises(qq.InputError, match="saved with another model"):
        qq.load(tmp_path / "backup.toml")


def test_bad_paths_are_refused(tmp_path):
    (tmp_path / "folder.toml").mkdir()
    (tmp_path / "file").touch()
    for name, message in (
        ("m.npz", "ends in"),
        ("folder.toml", "folder"),
        ("file/m.toml", "write"),
    ):
        with pytest.raises(qq.InputError, match=message):
            qq.Model(qq.X(0)).save(tmp_path / name)
