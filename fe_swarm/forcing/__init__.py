"""What acts on a swarm from outside, at any level: the steering force and the source of mass."""
