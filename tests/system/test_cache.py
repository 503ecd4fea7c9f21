"""The cache of compiled code, under several jobs, kills and upgrades."""

import shutil
import subprocess

import pytest
from helpers import ROOT, command, environment, python

GCI = "import fe_swarm as fs; print(fs.Vicsek(0.1).coefficients().c1)"
NO_LOCKS = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""


@pytest.mark.long
def test_each_form_is_compiled_once_and_a_spoilt_one_again(tmp_path):
    first = python("-c", GCI, FE_SWARM_CACHE=str(tmp_path)).stdout
    assert len(list(tmp_path.glob("*/*/*.so"))) == 2  # the GCI's two forms
    for pattern in ("*.cached", "*.c", "*.so"):
        next(tmp_path.glob(f"*/*/{pattern}")).unlink()
    assert python("-c", GCI, FE_SWARM_CACHE=str(tmp_path)).stdout == first


@pytest.mark.long
@pytest.mark.parametrize("prelude", ["", NO_LOCKS], ids=["locks", "no locks"])
def test_jobs_share_a_cold_cache_and_one_is_killed(tmp_path, prelude):
    variables = environment(FE_SWARM_CACHE=str(tmp_path))
    victim = subprocess.Popen(command("-c", prelude + GCI), env=variables)
    while not any(tmp_path.glob("*/*/*.c")):
        assert victim.poll() is None
    victim.kill()
    victim.wait()
    jobs = [
        subprocess.Popen(command("-c", prelude + GCI), env=variables, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert [float(job.communicate(timeout=300)[0]) for job in jobs] == pytest.approx(
        [0.9486] * 3, abs=1e-4
    )


@pytest.mark.long
def test_a_change_in_an_inlined_file_reaches_the_kernels(tmp_path):
    package = tmp_path / "fe_swarm"
    shutil.copytree(ROOT / "fe_swarm", package, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import numpy as np
from fe_swarm.particles.turning import scatter
law = np.array([[0.0, 0.0], [0.0, 1.0]])
print(scatter((0, 1), np.array([[1.0], [0.0]]), np.uint64(0), law)[0, 0])
"""

    def run():
        return python("-c", script, cwd=tmp_path, FE_SWARM_CACHE=str(tmp_path / "cache")).stdout

    assert run() == "1.0\n"
    inlined = package / "particles" / "vectors.py"
    inlined.write_text(inlined.read_text().replace("scale(1 / math", "scale(2 / math"))
    assert run() == "2.0\n"
    assert not list(package.rglob("*.nbi"))
    assert len(list(tmp_path.glob("cache/*/*/*.nbi"))) == 2


@pytest.mark.long
def test_each_kind_of_cpu_has_a_folder_of_its_own_for_numba(tmp_path):
    script = "import fe_swarm.compiling.jit as jit; jit._folder()"
    for name in ("x86-64", "haswell", "haswell"):
        python("-c", script, FE_SWARM_CACHE=str(tmp_path), NUMBA_CPU_NAME=name)
    assert len(list(tmp_path.glob("numba-*"))) == 2
