"""What schedulers, shells and cluster file systems do to a run."""

import contextlib
import errno
import fcntl
import os
import signal
import time
from pathlib import Path

import psutil
import pytest
from helpers import (
    largest_difference,
    launch,
    main,
    python,
    rank_processes,
    sets,
    start,
    succeed,
    wait_for,
)

import fe_swarm as fs
from fe_swarm.host import machine
from fe_swarm.host.threads import share

LONG = sets("mesh.h=0.02", "time.end=6", "output.every=6")


def small_flow():
    return fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0))


@pytest.mark.long
def test_nohup_survives_a_hangup(case):
    process = launch(["run", case, *LONG, *sets("time.end=1")], "out", hangups=signal.SIG_IGN)
    while process.poll() is None:
        process.send_signal(signal.SIGHUP)
        time.sleep(0.02)
    assert process.returncode == 0, process.stderr.read()
    assert fs.Result("out").summary["status"] == "finished"


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_sigterm_while_compiling_ends_the_run_plainly(case, ranks):
    process = start(["run", case], ranks, FE_SWARM_CACHE="cache")
    wait_for(process, lambda: any(Path("cache").glob("*/*/*.c")))
    process.terminate()
    err = process.communicate(timeout=120)[1]
    assert "stopped by SIGTERM" in err
    assert "PETSC" not in err
    assert process.returncode == 143


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_repeated_sigterms_do_not_cut_the_save_short(case, ranks):
    process = launch(["run", case, *LONG], "out", ranks)
    time.sleep(0.1)
    workers = rank_processes(process)
    assert len(workers) == ranks
    # The launcher gets only one: it fails if it has one to pass on just as the ranks end.
    process.terminate()
    while process.poll() is None:
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.terminate()
        time.sleep(0.0001)
    summary = fs.Result("out").summary
    assert (summary["status"], process.returncode) == ("interrupted", 143)
    said = f"stopped by SIGTERM at t = {summary['time']:.6g} and saved in out"
    assert process.stderr.read() == f"{said}; continue with --resume\n"


@pytest.mark.long
def test_a_second_sigterm_between_the_save_and_its_report_is_ignored(case):
    script = """
import signal, fe_swarm.cli
from fe_swarm.run.signals import Signals
enter, leave = Signals.__enter__, Signals.__exit__
Signals.__enter__ = lambda self: (enter(self), signal.raise_signal(signal.SIGTERM))[0]
Signals.__exit__ = lambda self, *error: leave(self) or signal.raise_signal(signal.SIGTERM)
fe_swarm.cli.main()
"""
    done = python("-c", script, "run", case, "--out", "out", check=False)
    assert (done.returncode, "and saved in out" in done.stderr) == (143, True), done.stderr


def test_a_signal_during_the_last_save_still_stops_the_script(tmp_path):
    class Late(fs.Observer):
        def finish(self, level, error):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        small_flow().run(0.1, [Late(), fs.Save(tmp_path)])
    assert fs.Result(tmp_path).summary["status"] == "finished"


@pytest.mark.long
def test_a_script_keeps_its_own_signal_handlers():
    script = """
import signal, fe_swarm as fs
signal.signal(signal.SIGTERM, lambda *_: print("mine"))
flow = fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0))
for snapshot in flow.snapshots(0.1):
    signal.raise_signal(signal.SIGTERM)
"""
    assert python("-c", script).stdout == "mine\nmine\n"


@pytest.mark.long
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(case, monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    succeed("run", case, "--out", "whole")
    killed = launch(["run", case, *sets("time.end=1000")], "out")
    killed.kill()
    killed.communicate()
    monkeypatch.setattr(fcntl, "flock", flock)
    Path("out/.lock").write_text(f"{killed.pid} elsewhere 1.00")
    end = sets(f"time.end={fs.Result('out').times[-1] + 2}")
    code, _, err = main("run", case, "--out", "out", "--resume", *end)
    assert (code, "has no locks" in err) == (0, True)
    succeed("run", case, "--out", "whole", "--resume", *end)
    assert largest_difference("whole", "out") == 0
    with pytest.warns(UserWarning, match="no locks"), pytest.raises(fs.InputError, match="another"):
        small_flow().run(1, [fs.Save("twice"), fs.Save("twice", overwrite=True)])


def test_all_is_on_the_disk_before_a_checkpoint_goes(case, monkeypatch):
    """A file or folder counts as synced until it, or the list of its entries, changes."""
    synced, checked, fsync, rename = {}, [], os.fsync, Path.rename

    def contents(path):
        names = sorted(p.name for p in path.glob("[!.]*")) if path.is_dir() else []
        return path.stat().st_size * path.is_file(), names

    def record(descriptor):
        fsync(descriptor)
        path = Path(f"/proc/self/fd/{descriptor}").resolve()
        synced[path.stat().st_ino] = contents(path)

    def check(path, target):
        if Path(target).name == ".removed":
            for item in (*Path("out").glob("[cs]*s"), *Path("out").glob("*/0*")):
                for part in (item, *item.glob("*.*")):
                    assert synced.get(part.stat().st_ino) == contents(part), part
                    checked.append(part.suffix)
        return rename(path, target)

    monkeypatch.setattr(os, "fsync", record)
    monkeypatch.setattr(Path, "rename", check)
    succeed("run", case, "--out", "out", "--level", "particles", *sets("output.particles=true"))
    assert {"", ".vtu", ".pvtu", ".npz", ".json"} == set(checked)


@pytest.mark.parametrize(
    ("key", "allowed"),
    [
        ("mat_mumps_icntl_22", False),
        ("mg_coarse_mat_mumps_icntl_22", False),
        ("mat_mumps_icntl_3", False),
        ("mat_mkl_pardiso_60", False),
        ("pc_hypre_boomeramg_print_statistics", False),
        ("mat_mumps_icntl_14", True),
        ("pc_factor_mat_solver_type", True),
        ("mg_levels_ksp_max_it", True),
    ],
)
def test_a_case_cannot_make_a_solver_write_files(case, key, allowed):
    code, _, err = main("run", case, *sets("time.end=0", f"macro.petsc.{key}=1"))
    assert (code, "not a plain solver setting" in err) == ((0, False) if allowed else (2, True))


@pytest.mark.long
@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_a_dolfinx_of_another_scalar_type_is_refused(case, scalar):
    script = f"""
import fe_swarm.cli, dolfinx, numpy
dolfinx.default_scalar_type = numpy.{scalar}
fe_swarm.cli.main()
"""
    done = python("-c", script, "run", case, check=False)
    assert (done.returncode, f"computes in {scalar}" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": "1000000",
                "slurm/job_7/cpu.max": "250000 100000",
                "slurm/job_8/memory.max": "5",
            },
        ),
        (
            "5:cpu,cpuacct:/job_7\n4:memory:/job_7/step_0\n1:name=systemd:/",
            {
                "memory/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
                "memory/job_7/memory.limit_in_bytes": "1000000",
                "cpu,cpuacct/job_7/cpu.cfs_quota_us": "250000",
                "cpu,cpuacct/job_7/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_limits_are_those_of_the_jobs_control_group(tmp_path, monkeypatch, membership, files):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.core_quota() == 2.5
    with pytest.raises(fs.InputError, match=r"this job has 0\.001 GB"):
        fs.rectangle(1, 1, h=0.01)


def test_threads_follow_the_cores_that_each_rank_may_use():
    eight, low, high = set(range(8)), set(range(4)), set(range(4, 8))
    assert share(eight, [eight] * 3, float("inf")) == 2
    assert share(low, [low, high], float("inf")) == 4
    assert share(low, [low, low, high], float("inf")) == 2
    assert share(eight, [eight], 2.5) == 2
    assert share({0}, [{0}] * 4, float("inf")) == 1


@pytest.mark.long
def test_an_error_that_frees_viscous_levels_ends_the_script():
    make = "fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2, k0=0.1), fs.Initial(theta=0))"
    script = f"import fe_swarm as fs\nfor level in ({make}, {make}, {make}, {make}): 1 / 0"
    done = python("-c", script, check=False, timeout=200)
    assert done.stderr.splitlines()[-1] == "ZeroDivisionError: division by zero"
