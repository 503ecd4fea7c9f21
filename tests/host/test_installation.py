import re
import sys
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, python

from tools import environment

GCI = "import fe_swarm as fs; print(fs.Vicsek(0.1).coefficients().c1)"
in_conda = pytest.mark.skipif(
    not Path(sys.prefix, "conda-meta").exists(), reason="this is no conda environment"
)


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def test_conda_brings_every_dependency_that_it_has():
    def names(specs):
        return {re.split(r"[=<>]", spec)[0].removesuffix("-base") for spec in specs}

    needed, specs = project(ROOT)["dependencies"], environment.packages("openmpi")
    assert names(needed) - names(specs) == {
        "dolfinx-solver-real",
        "mmgpy",
        "netgen-mesher",
        "mpi4py",
        "numpy",
    }
    assert {"openmpi", "libblas=*=*openblas"} <= set(specs) and "mpich" not in specs
    stand_in = project(ROOT / "tools" / "own-dolfinx")
    assert needed[0].startswith(f"{stand_in['name']}=={stand_in['version'].partition('+')[0]};")


@pytest.mark.long
@in_conda
def test_the_environments_own_compiler_is_found_without_activation(tmp_path):
    done = python("-c", GCI, PATH=str(tmp_path), CC="", FE_SWARM_CACHE=str(tmp_path))
    assert float(done.stdout) == pytest.approx(0.9486, abs=1e-4)


@in_conda
def test_an_environment_that_the_wheel_has_overwritten_says_how_to_recover(tmp_path):
    (tmp_path / "dolfinx_solver.py").touch()
    done = python("-c", GCI, cwd=tmp_path, check=False)
    assert "pip uninstall --yes dolfinx-solver-real mpich" in done.stderr


@pytest.mark.parametrize("version", ["0.10.0", "0.12.0.dev0"])
def test_another_release_of_dolfinx_is_refused(version, monkeypatch):
    import dolfinx

    import fe_swarm as fs
    from fe_swarm.host.runtime import load_dolfinx

    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(fs.RunError, match=r"works only with 0\.11"):
        load_dolfinx()


def test_h5py_may_be_loaded_between_the_package_and_dolfinx():
    assert python("-c", f"import fe_swarm, h5py; {GCI}").returncode == 0
