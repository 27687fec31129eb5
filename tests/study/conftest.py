import csv

import numpy as np
import pytest

from qmr_qsim.study import running
from qmr_qsim.study.worker import counted_point

MODEL = """
title = "A driven qubit beside a spectator"
[parameters]
g = 0.7
gamma = 0.3
[system]
dims = [2, 2]
hamiltonian = "g * matrix('drive.npy', 0) + 0.4 * Z(0) * Z(1)"
jumps = ["sqrt(gamma) * Sm(0)"]
[observables]
z = "Z(0)"
[states]
up = "ket([0, 1])"
[run]
times = [0.9]
"""


@pytest.fixture
def model(tmp_path):
    """A model file that needs an array file beside it."""
    folder = tmp_path / "models"
    folder.mkdir()
    np.save(folder / "drive.npy", np.array([[0.2, 1 - 0.5j], [1 + 0.5j, -0.6]]))
    (folder / "model.toml").write_text(MODEL)
    return folder / "model.toml"


@pytest.fixture
def counted(monkeypatch):
    """Count in this process, which is quicker, and list the points that were counted."""
    seen = []

    def here(setup, points, most):
        for point in points:
            seen.append(point)
            yield point, counted_point(setup, point)

    monkeypatch.setattr(running, "on_processes", here)
    return seen


@pytest.fixture
def read():
    def rows(path):
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return rows
