"""A subclass from before SOH had a speed keeps its own."""

from dataclasses import dataclass

import pytest
from helpers import waves_start

import fe_swarm as fs


class Scaled(fs.SOH):
    def flux(self, rho, omega, c):
        speed = self.speed(rho) if callable(self.speed) else self.speed
        return tuple(speed * part for part in super().flux(rho, omega, c))


@dataclass(frozen=True)
class AsField(Scaled):
    speed: float = 3.0


class AsConstant(Scaled):
    speed = 2.0


class AsMethod(Scaled):
    def speed(self, rho):
        return 2.0


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [AsField(0.9, 0.7, 0.2, 0, 2), AsConstant(0.9, 0.7, 0.2), AsMethod(0.9, 0.7, 0.2)]
)
def test_a_subclasss_own_speed_counts_once(model):
    square = fs.rectangle(10, 10, h=1, periodic="xy")
    flows = [fs.Macro(square, m, waves_start()) for m in (model, fs.SOH(0.9, 0.7, 0.2, speed=2))]
    for flow in flows:
        flow.run(0.5)
    assert fs.compare(*flows).rho < 1e-12


def test_a_speed_that_would_be_ignored_is_refused():
    with pytest.raises(fs.InputError, match="AsMethod defines its own speed"):
        AsMethod(0.9, 0.7, 0.2, speed=2)
