"""Polynomials in UFL."""

from collections.abc import Sequence

from fe_swarm.arrays import Expr


def polynomial(terms: Sequence[Expr], x: Expr) -> Expr:
    """Evaluate it by Estrin's scheme, whose steps need not wait for each other as Horner's do."""
    if len(terms) == 1:
        return terms[0]
    pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
    return polynomial([*pairs, *terms[2 * len(pairs) :]], x * x)


def nested(terms: Expr, xs: Sequence[Expr]) -> Expr:
    """A polynomial in the first variable, whose terms are polynomials in the others."""
    return polynomial([nested(term, xs[1:]) for term in terms], xs[0]) if xs else terms
