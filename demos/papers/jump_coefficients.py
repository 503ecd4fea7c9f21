"""c1, c2 and the pressure for the two jump laws. Dimarco–Motsch, (2.22), (2.27) and (2.28)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    noise = [0.1, 2] if quick else np.arange(1, 26) / 10
    table = fs.sweep(
        lambda law, noise: fs.Jump(noise, law).coefficients(),
        law=["von_mises", "uniform"],
        noise=noise,
    )
    _, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    for panel, law, meaning in zip(
        axes, ("von_mises", "uniform"), ("spread", "half-angle"), strict=True
    ):
        for name in ("c1", "c2", "pressure"):
            panel.plot(noise, table[name][table["law"] == law], label=name)
        panel.set(title=law, xlabel=meaning)
        panel.grid(alpha=0.3)
    axes[0].legend()
    plt.savefig("jump_coefficients.png")
    return fs.Table({name: table[name] for name in ("law", "noise", "c1", "c2", "pressure")})


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
