"""Curvature holds the defects of a flock on an irregular body.

The body comes as a scan does, in triangles of all shapes, and is remeshed. From any start, the two
vortices that a flock must have there end up on its two bulges, where it is most curved.
"""

import matplotlib.pyplot as plt
import meshio
import numpy as np
from scipy.spatial import ConvexHull

import fe_swarm as fs

H = 0.09
END = 60
STARTS = 4

random = np.random.default_rng(0)
ball = random.normal(size=(6000, 3))
ball /= np.linalg.norm(ball, axis=1, keepdims=True)
tips = np.array([[0.8, 0, 0.6], [-0.96, 0, 0.28]])
radii = 1 + np.exp(6 * (ball @ tips.T - 1)) @ [0.8, 0.6] + 0.06 * np.sin(ball @ [0, 3, 2])
triangles = {"triangle": ConvexHull(ball).simplices}
meshio.write_points_cells("body.ply", ball * radii[:, None], triangles)
body = fs.read_mesh("body.ply", surface=True, h=H)

figure, panels = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
model, view, found = fs.Repulsion(0.2, mobility=0.1, k0=0.2), (25, -80), []
for seed in range(STARTS):
    waves = random.normal(0, 3, (3, 6, 3))
    flock = fs.Macro(
        body, model, fs.Initial(1, omega=lambda x, k=waves: np.sin(k @ x + 1).sum(axis=1))
    )
    for time, panel in zip((0.2, END), panels[1:], strict=True):
        flock.run(time)
        if seed == 0:
            fs.plot(flock, ax=panel, view=view, defects=True)
    defects = fs.defects(flock)
    found.append(np.column_stack([defects[axis] for axis in "xyz"]))
    print(f"start {seed}:", defects, sep="\n")
fs.plot(body, ax=panels[0], view=view)
figure.savefig("held_defects.png")

places = np.vstack(found)
angles = np.arccos((places @ tips.T).max(axis=1) / np.linalg.norm(places, axis=1))
print(f"The defects lie within {np.degrees(angles.max()):.0f}° of a tip")
