"""What a measurement has found, before it is printed or drawn."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_swarm.arrays import Array


@dataclass
class Findings:
    """Each step of a measurement adds to these. A number that is not known is NaN."""

    what: str
    about: dict[str, Any] = field(default_factory=dict)
    """What it was measured from, as JSON values."""
    curves: dict[str, Array] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """The notes that are given as warnings too, since the numbers could mislead without them."""

    def note(self, text: str) -> None:
        self.notes.append(text)

    def doubt(self, text: str) -> None:
        self.notes.append(text)
        self.doubts.append(text)

    def as_json(self) -> dict[str, Any]:
        numbers = {
            name: np.where(np.isfinite(values), np.array(values, dtype=object), None).tolist()  # type: ignore[call-overload]
            for name, values in {**self.scalars, **self.curves}.items()
        }
        return {"what": self.what, **self.about, **numbers, "notes": self.notes}
