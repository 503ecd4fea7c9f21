"""From a film to a prediction.

Fish are tracked in a ring. The Vicsek rule is fitted to their paths, and the continuum then
predicts the school from one frame. Simulated fish stand in for the film, so the answer is known.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

COUNT = 4000  # fish
SECONDS = 12
FPS = 10
RADIUS = 0.08  # within which they align, in metres
UNITS = {"length": "m", "time": "s", "rho": "fish/m²"}

# The film: a school of fish that swim at 0.12 m/s, in pixels of 1 mm, with 2% of them not found.
ring = fs.annulus(0.4, 1, h=0.07)
school = fs.Initial(lambda x: np.exp(3 * x[0]), omega=lambda x: [-x[1], x[0]])
truth = fs.Vicsek(noise=0.15, speed=0.12)
fish = fs.Particles(ring, truth, school, count=COUNT, radius=RADIUS, epsilon=0.4)
pixels = 1000 * fs.read_tracks(fish.snapshots(SECONDS, every=1 / FPS)).positions
pixels[np.random.default_rng(0).random(pixels.shape[:2]) < 0.02] = np.nan
np.save("school.npy", pixels)

# From here on, only the file is used.
tracks = fs.read_tracks("school.npy", fps=FPS, scale=0.001).on(ring)
fit = tracks.fit()
model = fs.Vicsek(noise=fit.noise, speed=fit.speed)
flow = fs.Macro(ring, model, tracks.as_initial(0), epsilon=fit.epsilon, radius=RADIUS)
flow.run(SECONDS)
comparison = fs.compare(flow, tracks)

figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
style = {"units": UNITS, "vmin": 0, "vmax": 3 * COUNT}
fs.plot(tracks, ax=axes[0], time=0, colorbar=False, **style)
fs.plot(tracks, ax=axes[1], colorbar=False, **style)
fs.plot(flow, ax=axes[2], **style)
figure.savefig("filmed_school.png")

print(fit)
print(comparison)
