"""What figures show is read back from their artists, and checked against formulas."""

import itertools
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
import ufl
from helpers import main, sets, succeed
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from PIL import Image

import fe_swarm as fs

MODEL, MILL = fs.Vicsek(0.2), fs.Initial(lambda x: 3 + x[0], omega=lambda x: [-x[1], x[0]])
C1 = 0.89338


@pytest.fixture(scope="module")
def mill():
    return fs.Macro(fs.annulus(1, 2, h=0.15), MODEL, MILL, degree=2)


def pixels(axes):
    """The values of the image, and their x and y."""
    image = axes.images[0]
    values, (left, right, bottom, top) = image.get_array().filled(np.nan), image.get_extent()
    y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in values.shape), indexing="ij")
    inside = np.isfinite(values)
    return (
        values[inside],
        (left + x * (right - left))[inside],
        (bottom + y * (top - bottom))[inside],
    )


def bar_labels(figure):
    images = (axes.images[0] for axes in figure.axes if axes.images)
    return [" ".join(i.colorbar.ax.get_ylabel().split()) for i in images if i.colorbar]


@pytest.mark.long
@pytest.mark.parametrize(
    ("field", "exact"),
    [
        ("flux", lambda x, y: C1 * (3 + x)),
        ("speed", lambda x, y: C1 + 0 * x),
        ("vorticity", lambda x, y: C1 / np.hypot(x, y)),
        ("flux_y", lambda x, y: C1 * (3 + x) * x / np.hypot(x, y)),
        (
            lambda rho, omega, x: rho * omega[0] + x[1],
            lambda x, y: y - (3 + x) * y / np.hypot(x, y),
        ),
        (lambda angle: np.sin(angle), lambda x, y: x / np.hypot(x, y)),
        (fs.Gridded([[0, 0], [4, 4]], [-2, 2], [-2, 2]), lambda x, y: x + 2),
        ("ufl", lambda x, y: 2 * (3 + x)),
    ],
    ids=range(8),
)
def test_the_colours_are_the_field(mill, field, exact):
    field = ufl.grad(mill.rho**2)[0] if field == "ufl" else field
    values, x, y = pixels(fs.plot(mill, field=field, resolution=60).axes[0])
    assert np.abs(values - exact(x, y)).mean() < 0.01 * np.abs(values).mean()


def test_every_plot_draws_into_given_axes_in_the_given_style(mill):
    figure = Figure(layout="constrained")
    axes = figure.subplots(3, 3).ravel()
    style = {"vmin": 2, "vmax": 4, "cmap": "magma", "log": True}
    units = {"length": "m", "time": "s", "rho": "fish/m²"}
    table = fs.Table(a=np.array([1, 2]), b=np.array([2, 3]))
    made = [
        fs.plot(mill, ax=axes[0], units=units, resolution=50, **style),
        fs.plot(mill, ax=axes[1], line=[(1, 0), (2, 0)], units=units, **style),
        table.plot("a", "b", ax=axes[2], units={"a": "m"}, **style),
        fs.compare(mill, mill).plot(ax=axes[3:6], units=units, **style),
        fs.plot(mill.domain, ax=axes[6], units="m", cmap="Set1"),
        fs.plot_gci(MODEL.gci(), ax=axes[7], vmin=-1, vmax=1),
    ]
    assert all(each is figure for each in made)
    for image in (axes[i].images[0] for i in (0, 3, 4)):
        assert (image.get_clim(), image.cmap.name, type(image.norm)) == ((2, 4), "magma", LogNorm)
    assert [(axes[i].get_ylim(), axes[i].get_yscale()) for i in (1, 2)] == 2 * [((2, 4), "log")]
    assert [axes[i].get_xlabel() for i in (0, 1, 2, 5, 6)] == [f"{n} (m)" for n in "xxaxx"]
    assert (axes[0].get_title(), axes[7].get_ylim()) == ("macro, t = 0 s", (-1, 1))
    assert bar_labels(figure)[0] == "density ρ (fish/m²)"


def test_streamlines_of_a_mill_are_circles(mill):
    axes = fs.plot(mill, streamlines=True, resolution=150).axes[0]
    assert not any(isinstance(artist, Quiver) for artist in axes.collections)
    lines = [np.linalg.norm(line, axis=1) for line in axes.collections[-1].get_segments()]
    assert len(lines) > 5
    assert max(np.ptp(radii) for radii in lines) < 0.03


def test_agents_are_drawn_along_their_headings_and_show_on_black_and_white():
    x, angles = np.array([[0.2, 0.3], [0.7, 0.6]]), np.array([0.5, -2])
    start = fs.Initial.from_agents(x, angles)
    agents = fs.Particles(fs.rectangle(1, 1, h=0.5), MODEL, start, radius=0.1, epsilon=1)
    for source in (agents, agents.snapshot()):
        darts = fs.plot(source, particles=True, resolution=20).axes[0].collections[-1]
        assert (darts.get_offsets() == x).all()
        assert np.arctan2(darts.V, darts.U) == pytest.approx(angles)
    assert (darts.get_facecolor()[0, :3].min(), darts.get_edgecolor()[0, :3].max()) == (1, 0)


def test_paths_break_at_gaps_and_at_periodic_sides():
    x = np.column_stack([0.52 + 0.05 * np.arange(16), np.full(16, 0.5)])[:, None] % 1
    x[4] = np.nan
    tracks = fs.read_tracks(x, fps=1)
    for source in (tracks, tracks.on(fs.rectangle(1, 1, h=0.25, periodic="x"))):
        drawn = fs.plot(source, paths=True).axes[0].collections
        assert [4, 5, 6] in [
            [len(line) for line in each.get_segments()]
            for each in drawn
            if hasattr(each, "get_segments")
        ]


@pytest.mark.long
@pytest.mark.parametrize(("width", "height"), [(1, 1), (8, 1), (1, 1.7), (1, 3), (1, 6), (20, 1)])
def test_a_comparison_names_both_sides_and_is_not_clipped(width, height):
    room, start = fs.rectangle(width, height, h=0.5), fs.Initial(lambda x: 1e3 + x[0], theta=0)
    levels = [fs.Macro(room, fs.Vicsek(noise), start) for noise in (0.2, 0.35)]
    figure = fs.compare(*levels).plot(units={"length": "mm", "time": "s", "rho": "cells/mm²"})
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (box.min >= 0).all()
    assert (box.max <= figure.get_size_inches()).all()
    texts = [" ".join(text.get_text().split()) for text in figure.findobj(matplotlib.text.Text)]
    for wanted in ("macro, noise = 0.2", "macro, noise = 0.35", "x (mm)", "density ρ (cells/mm²)"):
        assert any(wanted in text for text in texts), wanted
    assert all("density ρ" in label for label in bar_labels(figure))
    assert len(bar_labels(figure)) >= 2 or width > 10 * height  # a strip is drawn as profiles
    for a, b in itertools.combinations([axes.get_tightbbox() for axes in figure.axes], 2):
        assert not a.overlaps(b)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"field": "vortcity"}, "did you mean 'vorticity'"),
        ({"field": lambda density: density}, "cannot take 'density'"),
        ({"field": lambda omega: omega}, "components first"),
        ({"field": "angle", "log": True}, "no log scale"),
        ({"vmin": 0, "log": True}, "must be positive"),
        ({"vmin": 2, "vmax": 1}, "less than vmax"),
        ({"cmap": "virdis"}, "did you mean 'viridis'"),
        ({"units": {"lenght": "m"}}, "did you mean 'length'"),
        ({"ax": "left"}, "Axes"),
        ({"particles": True}, "only the particle level"),
        ({"paths": True}, "only tracks"),
        ({"line": [(1, 0), (2, 0)], "streamlines": True}, "no streamlines"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(mill, options, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.plot(mill, **options, **({} if "line" in options else {"resolution": 20}))


@pytest.fixture
def ramp(case):
    """A result whose density covers the whole colour map, and doubles in its last frame."""
    x = np.random.default_rng(0).random((4000, 2)) ** [0.5, 1]
    frames = np.stack([x, x + 1e-3, x + 2e-3]) * 0.99
    frames[:2, ::2] = np.nan
    fs.read_tracks(frames, fps=1).on(fs.rectangle(1, 1, h=0.5)).save("ramp")
    return "ramp"


def test_a_gif_keeps_one_smooth_colour_scale(ramp):
    exact = matplotlib.colormaps["viridis"](np.arange(256))[:, :3] * 255
    with Image.open(fs.animate(ramp, "film.gif", arrows=False)) as film:
        frames = [film.seek(n) or np.asarray(film.convert("RGB"), dtype=int) for n in range(3)]
    middle = frames[0][len(frames[0]) // 2]
    column = np.flatnonzero(np.ptp(middle, axis=1) > 30)[-5]  # in the colour bar
    bars = [frame[:, column] for frame in frames]
    assert (bars[0] == bars[2]).all()
    colours = np.unique(bars[0][np.ptp(bars[0], axis=1) > 30], axis=0)
    assert len(colours) > 190
    assert np.abs(colours[:, None] - exact).max(axis=2).min(axis=1).max() <= 1
    assert (frames[0] != frames[2]).mean() > 0.2


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not installed")
def test_an_animation_is_an_mp4_where_ffmpeg_is_present(ramp):
    assert fs.animate(ramp, "film", streamlines=True).name == "film.mp4"
    assert succeed("plot", ramp, "--animate") == "ramp/density.gif\n"
    for name in ("film.mp4", "ramp/density.mp4"):
        probe = ["ffprobe", "-show_entries", "stream=codec_name,nb_frames", "-of", "csv=p=0", name]
        assert subprocess.run(probe, capture_output=True, text=True).stdout.strip() == "h264,3"


def test_without_ffmpeg_it_is_a_gif(ramp):
    with matplotlib.rc_context({"animation.ffmpeg_path": "no-such-program"}):
        assert fs.animate(ramp, "film").name == "film.gif"
        with pytest.raises(fs.InputError, match="needs ffmpeg"):
            fs.animate(ramp, "film.mp4")


@pytest.mark.long
def test_the_commands_take_formulas_and_styles(case, monkeypatch):
    succeed("run", case, "--out", "out", *sets("time.end=0", "initial.rho=1+x", "initial.theta=1"))
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    style = ["--vmin", 1, "--vmax", 5, "--log", "--cmap", "magma", "--units", "length=m,time=s"]
    succeed("plot", "out", "--field", "rho * omega_y + y * speed", "--streamlines", *style)
    succeed("compare", "out", "out", "--field", "flux", *style)
    values, x, y = pixels(saved[0].axes[0])
    assert values == pytest.approx((1 + x) * np.sin(1) + C1 * y, rel=1e-4)
    assert [figure.axes[0].images[0].get_clim() for figure in saved] == 2 * [(1, 5)]
    assert "'rh' is not known" in main("plot", "out", "--field", "2 * rh")[2]


@pytest.mark.long
@pytest.mark.parametrize("fps", [12, 35])
def test_a_gif_plays_at_the_rate_that_was_asked_for(ramp, fps):
    with Image.open(fs.animate(ramp, "film.gif", fps=fps, arrows=False)) as film:
        delays = [film.seek(i) or film.info["duration"] for i in range(film.n_frames)]
    assert sum(delays) == pytest.approx(1000 * len(fs.Result(ramp).times) / fps, abs=5)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("name", ["mill-12:30.mp4", "-a.mp4"])
def test_a_film_may_have_any_name(ramp, name):
    assert fs.animate(ramp, name, arrows=False).stat().st_size > 1000
