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


SCATTER = """
import numpy as np
from fe_swarm.particles.turning import scatter
heading, law = np.array([[1.0], [0.0]]), np.array([[0.0, 0.0], [0.0, 1.0]])
scatter((0, 1), heading, np.uint64(0), law)
print(heading[0, 0], "cached" if scatter.stats.cache_hits else "compiled")
"""


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.long
def test_only_a_change_in_an_inlined_file_compiles_a_kernel_again(tmp_path):
    package = tmp_path / "fe_swarm"
    shutil.copytree(ROOT / "fe_swarm", package, ignore=shutil.ignore_patterns("__pycache__"))

    def run():
        places = {"FE_SWARM_CACHE": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
        return python("-c", SCATTER, cwd=tmp_path, **places).stdout

    assert run() == "1.0 compiled\n"
    for elsewhere in ("errors.py", "particles/motion.py", "particles/swarm.py"):
        with (package / elsewhere).open("a") as file:
            file.write("UNRELATED = 1\n")
    assert run() == "1.0 cached\n"
    edit(package / "particles" / "vectors.py", "scale(1 / math", "scale(2.0 / math")
    assert run() == "2.0 compiled\n"
    assert not list(package.rglob("*.nbi"))
    assert len(list(tmp_path.glob("cache/**/*.nbi"))) == 2


MODULES = {
    "toy_values": """
from typing import NamedTuple
import numpy as np
FACTOR, DEFAULT, UNUSED = 2.0, 0.0, 0
TABLE = np.zeros(2000)
TABLE[1000] = 0.0
class Pair(NamedTuple):
    first: float
    second: float
""",
    "toy_helpers": """
from fe_swarm.compiling.jit import helper
from toy_values import DEFAULT, TABLE
@helper()
def outer(x):
    return inner(x) + TABLE[1000]
@helper()
def inner(x, extra=DEFAULT):
    return 1 * x + extra
""",
    "toy_kernel": """
import toy_values
from fe_swarm.compiling.jit import cached, helper
from toy_helpers import outer
from toy_values import Pair
@cached()
def kernel(pair: Pair):
    return later(pair.first)
@helper()
def later(x):
    return toy_values.FACTOR * outer(x)
""",
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "old", "new", "answer"),
    [
        ("toy_values", "= 2.0, 0.0, 0", "= 2.0, 0.0, 1", None),
        ("toy_values", "= 2.0, 0.0, 0", "= 3.0, 0.0, 0", 3),
        ("toy_values", "= 2.0, 0.0, 0", "= 2.0, 1.0, 0", 4),
        ("toy_values", "[1000] = 0.0", "[1000] = 2.0", 6),
        ("toy_values", "first: float\n    second", "second: float\n    first", 2),
        ("toy_helpers", "1 * x", "4 * x", 8),
    ],
    ids=["unused", "constant", "default", "array", "fields", "helper of a helper"],
)
def test_a_kernel_s_cache_follows_what_it_inlines(tmp_path, module, old, new, answer):
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run():
        script = "from toy_kernel import *; print(kernel(Pair(first=1.0, second=5.0)))"
        script += "; print(bool(kernel.stats.cache_hits))"
        places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        found, hit = python("-c", script, cwd=tmp_path, **places).stdout.split()
        return float(found), hit == "True"

    assert run() == (2, False)
    edit(tmp_path / f"{module}.py", old, new)
    assert run() == ((2, True) if answer is None else (answer, False))


@pytest.mark.long
def test_each_kind_of_cpu_has_a_folder_of_its_own_for_numba(tmp_path):
    script = "from fe_swarm.compiling import jit; jit._folder(jit.cached()(lambda: 0))"
    for name in ("x86-64", "haswell", "haswell"):
        python("-c", script, FE_SWARM_CACHE=str(tmp_path), NUMBA_CPU_NAME=name)
    assert len(list(tmp_path.glob("numba-*"))) == 2
