"""The lock on a study's CSV file."""

import errno
import os

import pytest

import qmr_qsim as qq
from qmr_qsim.study import ledger

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.usefixtures("counted")


def test_a_resumed_study_writes_through_the_descriptor_that_holds_the_lock(model, monkeypatch):
    out = model.parent / "results" / "study.csv"
    qq.resources(model, {"g": [1]}, out=out, steps=1)
    locked, written, lock = [], [], ledger.lock_descriptor

    def recorded(descriptor, **options):
        locked.append(descriptor)
        return lock(descriptor, **options)

    monkeypatch.setattr(ledger, "lock_descriptor", recorded)
    monkeypatch.setattr(os, "fsync", written.append)
    assert qq.resources(model, {"g": [1, 2]}, out=out, steps=1).resumed == 2
    assert written == 2 * locked != []
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_serves(model, monkeypatch, read, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    out = model.with_name("study.csv")
    qq.resources(model, out=out, steps=1)
    assert [row["status"] for row in read(out)] == ["ok", "ok"]
