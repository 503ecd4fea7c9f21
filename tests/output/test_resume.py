import errno
import json
import os
import re
import signal
import stat
import time
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import (
    cli,
    final_fields,
    largest_difference,
    launch,
    main,
    rank_processes,
    sets,
    succeed,
)

import fe_swarm as fs

SOHR = ["model.kind=repulsion", "model.mobility=0.3", "model.alpha=1", "model.k0=0.1"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "changes", "other_ranks"),
    [
        ("macro", ["macro.degree=2"], 1e-10),
        ("macro", ["macro.backend=ufl", "macro.eta=0.1"], 1e-10),
        ("macro", SOHR, 1e-10),
        ("kinetic", [], 1e-10),
        ("particles", SOHR, 0),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one_on_any_ranks(case, level, changes, other_ranks):
    run = ["run", case, "--level", level, *sets(*changes), "--out"]
    succeed(*run, "whole")
    for folder in ("same", "to two"):
        succeed(*run, folder, *sets("time.end=0.5"))
    cli(*run, "from two", *sets("time.end=0.5"), ranks=2)
    succeed(*run, "same", "--resume")
    succeed(*run, "from two", "--resume")
    cli(*run, "to two", "--resume", ranks=2)
    assert largest_difference("whole", "same") == 0
    assert Path("same/diagnostics.csv").read_text() == Path("whole/diagnostics.csv").read_text()
    assert largest_difference("whole", "from two") <= other_ranks
    assert largest_difference("whole", "to two") <= other_ranks


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (sets("model.noise=0.3"), "model noise was 0.2 and is now 0.3"),
        (sets("mesh.h=0.2"), "the mesh is different"),
        (sets("macro.degree=2"), "degree was 1 and is now 2"),
        (sets("initial.rho=2"), "[initial] rho was"),
        (sets("boundary.left.theta=t"), "[boundary] left theta was"),
        (sets("boundary.right=wall"), "boundaries are different"),
        (["--level", "kinetic"], "level was 'macro'"),
        (sets("time.end=0.5"), "already at t = 1"),
    ],
)
def test_a_conflicting_resume_is_refused_and_changes_nothing(case, arguments, message):
    def contents():
        return {path: path.read_bytes() for path in Path("out").rglob("[!.]*") if path.is_file()}

    succeed("run", case, "--out", "out")
    before = contents()
    code, _, err = main("run", case, "--out", "out", "--resume", *arguments)
    assert code == 2
    assert message in err
    assert contents() == before


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGINT, 1),
        (signal.SIGHUP, 1),
        (signal.SIGTERM, 1),
        (signal.SIGTERM, 2),
    ],
)
def test_a_signal_saves_the_run_between_two_outputs(case, number, ranks):
    run = ["run", case, *sets("mesh.h=0.02", "time.end=6", "output.every=6")]
    process = launch(run, "out", ranks)
    time.sleep(0.2)
    rank_processes(process)[-1].send_signal(number)  # under MPI, one rank alone
    assert "continue with --resume" in process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    summary = fs.Result("out").summary
    assert (summary["status"], summary["time"] < 6) == ("interrupted", True)
    succeed(*run, "--out", "out", "--resume")
    succeed(*run, "--out", "whole")
    assert largest_difference("out", "whole") <= (1e-10 if ranks > 1 else 0)


@pytest.mark.long
def test_twenty_kills_lose_nothing(case):
    """Most of this run's time goes into writing, so most kills land in a write."""
    run = ["run", case, *sets("output.every=0.02", "output.checkpoint_minutes=1e-5")]
    random, seen = np.random.default_rng(20), {}
    for _ in range(20):
        process = launch([*run, *sets("time.end=1000"), "--resume"], "out")
        time.sleep(random.uniform(0, 0.04))
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
        result = fs.Result("out")
        now = {t: final_fields("out", t)["rho"].tobytes() for t in result.times}
        assert seen.items() < now.items()
        seen = now
    end = f"time.end={round(max(seen) + 0.1, 2)}"
    succeed(*run, *sets(end), "--out", "out", "--resume")
    succeed(*run, *sets(end), "--out", "whole")
    assert largest_difference("out", "whole") == 0
    for name in ("diagnostics.csv", "series.pvd"):
        assert Path("out", name).read_text() == Path("whole", name).read_text()


@pytest.mark.long
def test_a_disk_that_fills_at_any_write_loses_nothing(case, monkeypatch):
    run, real = ["run", case, *sets("time.end=0.25"), "--out"], os.fsync
    succeed(*run, "whole")
    for room in range(100):
        left = iter(range(room))

        def fsync(descriptor, left=left):
            if next(left, None) is None:
                if stat.S_ISREG(os.fstat(descriptor).st_mode):
                    os.ftruncate(descriptor, 3)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            real(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            code, _, err = main(*run, f"out{room}")
        if code == 0:
            break
        assert (code, "No space left on device" in err) == (1, True)
        for index in range(len(list(Path(f"out{room}").glob("snapshots/0*")))):
            assert final_fields(f"out{room}", index / 4)["rho"].min() > 0
        succeed(*run, f"out{room}", "--resume")
        assert largest_difference("whole", f"out{room}") == 0
        assert fs.Result(f"out{room}").summary["status"] == "finished"
        assert fs.Result(f"out{room}").times.tolist() == [0, 0.25]
    assert 15 < room < 99


class Fragile(fs.Vicsek):
    def pressure_law(self, rho, c):
        return c.pressure * rho - 0.01 * ufl.sqrt(2 - rho)


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fused", "ufl"])
def test_a_blow_up_says_when_and_where_and_keeps_the_last_good_state(tmp_path, backend):
    flow = fs.Macro(fs.rectangle(2, 1, h=0.2), Fragile(0.2), fs.Initial(theta=0), backend=backend)
    with pytest.raises(fs.RunError, match=r"blew up at t = 0\.\d+: .* near \(1\.\d+, 0\.\d+\)"):
        flow.run(5, [fs.Save(tmp_path)])
    result = fs.Result(tmp_path)
    assert (result.summary["status"], result.summary["time"]) == ("failed", flow.time)
    assert result.summary["mass"] == pytest.approx(2)
    assert np.isfinite(final_fields(tmp_path)["omega"]).all()


@pytest.mark.long
@pytest.mark.parametrize("level", ["macro", "kinetic", "particles"])
def test_boundary_data_that_fail_on_one_rank_end_all_with_exit_1(case, level):
    done = cli(
        "run",
        case,
        "--out",
        "out",
        "--level",
        level,
        *sets("boundary.left.rho=sqrt(0.6 - t)"),
        ranks=2,
        check=False,
    )
    assert done.returncode == 1
    assert done.stderr.count("rho is nan at (0, ") == 1
    assert "Traceback" not in done.stderr
    assert 0.5 <= json.loads(Path("out/summary.json").read_text())["time"] <= 0.62


def test_a_result_from_before_its_model_had_a_speed_resumes_at_speed_1(case):
    run = ["run", case, "--out", "out", *sets("model.kind=jump")]
    succeed(*run, *sets("time.end=0.25"))
    for name, line in (("run.json", r',\s*"speed": 1.0'), ("case.toml", r"speed = 1.0\n")):
        older, count = re.subn(line, "", Path("out", name).read_text(), count=1)
        assert count == 1
        Path("out", name).write_text(older)
    assert "speed was 1.0 and is now 2.0" in main(*run, *sets("model.speed=2"), "--resume")[2]
    succeed(*run, "--resume")
    assert fs.Result("out").times[-1] == 1
