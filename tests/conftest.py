import os

import pytest
from hypothesis import settings

# Test workers and MPI ranks already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")
# Each of the many child processes would otherwise compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import fe_swarm  # noqa: F401  (so that a test file may import dolfinx first)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def case(tmp_path, monkeypatch):
    """A small case file, in a folder that is also the working directory."""
    from helpers import CASE

    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"
