"""Real processes and a real cluster on loopback, with some of them killed."""

import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Thread, main_thread

import psutil
import pytest
from distributed import LocalCluster

import qmr_qsim as qq
from qmr_qsim.progress import listening
from qmr_qsim.study import cluster, running

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use POSIX signals")
VARY = {"g": [1 + k / 8 for k in range(7)]}
ROWS = 14


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def line_count(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def counters():
    """The counting processes that this test started."""
    children = (child for child in psutil.Process().children() if not has_ended(child))
    return [child for child in children if "qmr_qsim.study.worker" in child.cmdline()]


@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_study_stopped_midway_resumes_with_no_row_lost_or_doubled(
    model, tmp_path, counted, read, how
):
    out, script = tmp_path / "study.csv", tmp_path / "script.py"
    if how == signal.SIGINT:
        flags = ["--vary", f"g={','.join(map(str, VARY['g']))}", "--workers", "1", "--out", out]
        arguments = ["-m", "qmr_qsim", "resources", model, *flags]
    else:  # a script with no __main__ guard
        call = f"resources({str(model)!r}, {VARY}, out={str(out)!r}, workers=1)"
        script.write_text(f"import qmr_qsim\nqmr_qsim.{call}")
        arguments = [script]
    with subprocess.Popen(
        [sys.executable, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as study:
        wait_for(lambda: line_count(out) > 2 or study.poll() is not None)
        (worker,) = psutil.Process(study.pid).children()
        worker.suspend()  # so that the study cannot finish before the signal lands
        study.send_signal(how)
        errors = study.communicate()[1]
    if how == signal.SIGINT:
        assert (study.returncode, errors.split()[0]) == (130, "Stopped.")
    elif not has_ended(worker):
        worker.resume()
    wait_for(lambda: has_ended(worker))
    before = out.read_bytes()
    resumed = qq.resources(model, VARY, out=out)
    assert 2 <= resumed.resumed == before.count(b"\n") - 1 == ROWS - len(counted) < ROWS
    assert out.read_bytes().startswith(before)
    found = sorted((float(row["g"]), row["variant"], row["status"]) for row in read(out))
    assert found == [(g, variant, "ok") for g in VARY["g"] for variant in ("full", "reduced")]


def test_a_process_that_dies_costs_one_row_which_a_rerun_counts(model, tmp_path, read, request):
    out, vary = tmp_path / "study.csv", {"g": [1, 2]}

    class Doomed(cluster.Worker):
        """Its first process is killed as it takes its first point."""

        def count(self, setup, point):
            if point.values == {"g": 1} and point.variant == "full":
                Thread(target=lambda: wait_for(counters)[0].kill()).start()
            return super().count(setup, point)

    request.getfixturevalue("monkeypatch").setattr("qmr_qsim.study.processes.Worker", Doomed)
    rows = qq.resources(model, vary, out=out, workers=1).rows
    assert [row["status"] for row in rows] == ["crashed", "ok", "ok", "ok"]
    assert "killed" in read(out)[0]["reason"]
    assert not counters()
    request.getfixturevalue("counted")
    assert qq.resources(model, vary, out=out).resumed == 3
    assert [row["status"] for row in read(out)] == 4 * ["ok"]


@pytest.mark.slow
def test_dask_survives_the_loss_of_a_worker_and_gives_the_local_rows(model, tmp_path, read):
    settings = {"backend": "generic", "t_precision": 1e-2, "steps": 3}
    vary = {"g": VARY["g"][:2]}
    local = qq.resources(model, vary, out=tmp_path / "local.csv", workers=1, **settings)
    with ExitStack() as stack:
        place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        dask = stack.enter_context(LocalCluster(n_workers=0, silence_logs=50, **place))
        workers = {}
        for name in ("lost", "kept"):
            flags = f"--no-nanny --no-dashboard --nthreads 1 --host 127.0.0.1 --name {name}"
            arguments = [sys.executable, "-m", "dask", "worker", dask.scheduler_address]
            flags += " --dashboard-address 127.0.0.1:0"
            workers[name] = stack.enter_context(
                subprocess.Popen([*arguments, *flags.split()], stderr=subprocess.DEVNULL)
            )
            stack.callback(workers[name].kill)
        wait_for(lambda: len(dask.scheduler.workers) == 2)
        killer = stack.enter_context(ThreadPoolExecutor(1))

        def kill_at_work():
            """Its counting process exists only once it has begun a point."""
            (child,) = wait_for(psutil.Process(workers["lost"].pid).children)
            workers["lost"].kill()
            return child

        orphan = killer.submit(kill_at_work)
        # By the first message the files were read, and from then on no worker could find them.
        with listening(lambda message: shutil.rmtree(model.parent, ignore_errors=True)):
            address, out = dask.scheduler_address, tmp_path / "dask.csv"
            remote = qq.resources(model, vary, out=out, scheduler=address, **settings)
        assert [worker.name for worker in dask.scheduler.workers.values()] == ["kept"]
        wait_for(lambda: has_ended(orphan.result()))
    assert remote.rows == local.rows
    assert {row["status"] for row in remote.rows} == {"ok"}
    assert sorted(map(str, read(out))) == sorted(map(str, read(tmp_path / "local.csv")))


def test_an_interrupted_study_ends_its_points_on_dask():
    """The point would take minutes. A later study finds the same worker free and sound."""
    slow = Path(__file__).parents[2] / "examples" / "central_spin.toml"
    place = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "processes": False}

    def interrupt():
        (process,) = wait_for(counters)
        signal.pthread_kill(main_thread().ident, signal.SIGINT)
        return process

    with LocalCluster(silence_logs=50, **place, **size) as dask, ThreadPoolExecutor(1) as other:
        started, address = other.submit(interrupt), dask.scheduler_address
        with pytest.raises(KeyboardInterrupt):
            qq.resources(slow, {"N": [10]}, error=1e-4, scheduler=address)
        started.result().wait(10)
        wait_for(lambda: not dask.workers[0].state.executing_count)
        quick = qq.Model(qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
        assert qq.resources(quick, times=[1], scheduler=address).rows[0]["status"] == "ok"
        wait_for(lambda: not counters())


def test_a_scheduler_that_does_not_answer_is_bad_input(model, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTION_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(qq.InputError, match="cannot connect"):
            qq.resources(model, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.usefixtures("counted")
def test_a_worker_of_another_version_counts_nothing(model, monkeypatch):
    monkeypatch.setattr(running, "versions", lambda: "qmr_qsim 0.0")
    rows = qq.resources(model).rows
    assert all(row["status"] == "crashed" and "not qmr_qsim 0.0" in row["reason"] for row in rows)


@pytest.mark.slow
def test_t_counts_do_not_depend_on_the_order_of_the_points(model):
    settings = {"t_precision": 1e-2, "steps": 3, "workers": 1}
    forth, back = (qq.resources(model, {"g": g}, **settings).rows for g in ([1, 1.125], [1.125, 1]))
    assert [row["t_count"] for row in forth] == [row["t_count"] for row in back[2:] + back[:2]]
