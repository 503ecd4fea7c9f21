"""A program that was written for a release still gives that release's numbers."""

import json

import pytest
from data.released_program import STUDIES
from helpers import ROOT

RELEASED = json.loads((ROOT / "tests" / "data" / "released_numbers.json").read_text())
TOLERANCES = {"436ab10": 1e-7, "56d24ad": 1e-10}
CORRECTED = {
    # Repulsion smoothed the direction between cells in both releases, which it must not.
    ("436ab10", "repulsion"): 2e-4,
    ("56d24ad", "repulsion"): 2e-4,
    # The two releases differ by this much, which is far less than the error of the mesh.
    ("436ab10", "coefficients"): 1e-4,
}


@pytest.mark.long
@pytest.mark.parametrize("name", STUDIES)
def test_a_released_program_gives_the_same_numbers(name):
    found = STUDIES[name]()
    for release, numbers in RELEASED.items():
        tolerance = CORRECTED.get((release, name), TOLERANCES[release])
        assert found == pytest.approx(numbers[name], abs=tolerance)
