"""What `epsilon`, `radius` and a time average add to a run."""

from timing import fastest, flow, row, stepper, unstructured

import fe_swarm as fs


def run(details):
    domain = fs.Domain(unstructured(100_000))
    for degree in range(4):
        flows = [flow(domain, degree=degree, epsilon=epsilon) for epsilon in (None, 1e-6, 0.1)]
        plain, *others = fastest(*(per_time(level) for level in flows), rounds=5)
        row(f"`epsilon`, degree {degree}", "plain step, time", max(others) / plain, "≤ 2")

    flows = [flow(domain), flow(domain, epsilon=0.1, radius=0.1), flow(domain)]
    flows[2].run(0.5, average_from=0, progress=False)
    plain, viscous, averaged = fastest(*(per_time(level, 24) for level in flows), rounds=3)
    row("`epsilon` and `radius`, degree 1", "plain step, time", viscous / plain)
    row("A run that keeps an average, degree 1", "plain step, time", averaged / plain)


def per_time(level, steps=8):
    """A task that covers as much time as this many plain steps do."""
    stepper(level)()
    span = steps * flow(level.domain, degree=level.degree)._inner.longest_step()
    return lambda: level.run(level.time + span, progress=False)
