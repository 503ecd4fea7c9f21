"""The sound of a mill.

The sound modes of a mill, as its inner wall moves off centre.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.16  # mesh size
OFFSETS = np.linspace(0, 0.25, 6)
FREQUENCIES = [0.5197, 0.7157, 1.0368, 1.2001, 1.6915]  # of the centred mill

rows = []  # the frequencies at each offset
guesses = FREQUENCIES
for offset in OFFSETS:
    post = {"centre": (offset, 0), "radius": 1}
    arena = fs.polygon({"centre": (0, 0), "radius": 2}, holes=[post], h=H)
    start = fs.Initial(omega=lambda x, offset=offset: [-x[1], x[0] - offset / 2])
    state = fs.steady(fs.Macro(arena, fs.Vicsek(0.3), start, degree=2))
    mill = fs.Macro(arena, fs.Vicsek(0.3), state.as_initial(), degree=2)
    # Of the modes near each frequency, the smoothest is the one that it belonged to.
    nearby = [fs.modes(mill, near=guess, count=3) for guess in guesses]
    found = [min(modes, key=lambda mode: mode.error) for modes in nearby]
    guesses = [mode.frequency for mode in found]
    rows.append(guesses)
    print(f"offset {offset:.2f}:", np.round(guesses, 4))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(OFFSETS, np.array(rows) / rows[0], "o-", label=[f"{nu:.4f}" for nu in rows[0]])
left.set(xlabel="offset of the inner wall", ylabel="frequency, relative to the centred mill's")
left.legend(title="centred")
fs.plot(found[-1], ax=right)
figure.savefig("mill_modes.png")
