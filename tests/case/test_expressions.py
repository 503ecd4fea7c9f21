import ast
import builtins
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fe_swarm as fs
from fe_swarm.case.building import build_fields
from fe_swarm.case.expressions import FUNCTIONS, Expression, field


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x^2 * 2", 19),
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("x² − 1", 8),
        ("SIN(Pi / 2) + COS(π)", 0),
        ("where(1 < x < 4 & x > 2, 10, 20)", 10),
        ("x < 1 | x > 2", 1),
        ("(x > 1) + (x > 2) - (not x > 3)", 1),
        ("max(1, x, 2) + min(x, 0) + atan2(0, 1)", 3),
        ("5 if x > 4 else 7 % 4", 3),
        ("  1e-1 *\n x", 0.3),
        ("9^9^9^9", math.inf),
        ("1" + "0" * 400, math.inf),
        ("+".join(["x"] * 2000), 6000),
    ],
)
def test_values(text, value):
    assert Expression(text, "x")(x=np.array([3.0])) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "cannot contain"),
        ("open(1)", "no function 'open'"),
        ("x.real", "only numbers"),
        ("np.sin(x)", "written plainly"),
        ("[x for x in x]", "cannot contain"),
        ("(x for x in x)", "only numbers"),
        ("lambda: 1", "cannot contain"),
        ("sin(x, x)", "takes 1 argument"),
        ("sin(*x)", "only numbers"),
        ("sin(x, out=x)", "only numbers"),
        ("1 << 99", "only numbers"),
        ("1j", "only numbers"),
        ("0,5", "decimals are written with a point"),
        ("2x", "write products with"),
        ("1 # + x", "cannot contain"),
        ("t", "'t' is not known here"),
        ("sine(x)", "did you mean 'sin'"),
        ("", "not a formula"),
        ("-" * 15_000 + "1", "nested too deeply"),
        ("1+" * 15_000 + "1", "the limit is 20,000"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(fs.InputError, match=message):
        Expression(text, "x")


TOKENS = [
    *FUNCTIONS,
    *[
        "x",
        "y",
        "pi",
        "1",
        "9e99",
        "0",
        "(",
        ")",
        "(",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "^",
        "**",
        "%",
        "<",
        "==",
        "&",
        "|",
        ".",
        "if",
        "else",
        "not",
        "in",
        "is",
        "for",
    ],
]
TOKENS += [
    "eval",
    "import",
    "await",
    "yield",
    "None",
    "...",
    ":=",
    "[",
    "]",
    "'",
    "\\",
    "\0",
    "_",
    "ℯ",
]


@pytest.mark.long
@settings(max_examples=3000)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map(" ".join) | st.text(max_size=20))
def test_any_text_gives_numbers_or_a_refusal_and_is_never_run(text):
    def only_parsing(source, name, mode, flags, *rest, **options):
        assert flags & ast.PyCF_ONLY_AST
        return real(source, name, mode, flags, *rest, **options)

    real = builtins.compile
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builtins, "compile", only_parsing)
        try:
            formula = Expression(text, "xy")
        except fs.InputError:
            return
    value = formula(x=np.arange(3.0), y=np.ones(3))
    assert (value.dtype, value.shape) in ((float, ()), (float, (3,)))


def _joined(left, op, right):
    return f"({left[0]} {op} {right[0]})", {"+": np.add, "-": np.subtract, "*": np.multiply}[op](
        left[1], right[1]
    )


trees = st.recursive(
    st.just(("x", 0.7)) | st.floats(0, 9).map(lambda v: (repr(v), v)),
    lambda parts: (
        st.builds(_joined, parts, st.sampled_from("+-*"), parts)
        | parts.map(lambda part: (f"cos({part[0]})", math.cos(part[1])))
    ),
)


@settings(max_examples=200)
@given(trees)
def test_random_formulas_have_their_value(tree):
    assert Expression(tree[0], "x")(x=0.7) == pytest.approx(tree[1], abs=1e-9)


def test_r_is_the_distance_from_the_origin():
    x = np.array([[3.0], [4.0], [12.0]])
    assert (field("r", "xy")(x[:2]), field("2 * r", "xyz")(x)) == (5, 26)
    with pytest.raises(fs.InputError, match="'r' is not known"):
        Expression("r", ["rho"])


def test_random_fields_are_seeded_independent_and_have_their_laws():
    x = np.mgrid[-1:1:0.01, -1:1:0.01].reshape(2, -1)
    uniform, normal = field("random(3)", "xy"), field("normal(4)", "xy")
    assert stats.kstest(uniform(x), "uniform").pvalue > 0.01
    assert stats.kstest(normal(x), "norm").pvalue > 0.01
    assert (uniform(x[:, ::-7]) == uniform(x)[::-7]).all()  # so on any ranks
    unseeded = build_fields("initial", {"omega": ["random()", "random()"]}, "xy", None)["omega"]
    draws = [uniform(x), np.roll(uniform(x), 1), normal(x), *(part(x) for part in unseeded)]
    assert np.abs(np.corrcoef(draws) - np.eye(5)).max() < 0.02
    assert field("random() - random()", "xy")(x).var() == pytest.approx(1 / 6, rel=0.03)
    assert len(np.unique(field("random(1, 0.5)", "xy")(x + 0.005))) == 16
    for text, variables in (("random()", ""), ("random(x)", "xy"), ("normal(1, 0)", "xy")):
        with pytest.raises(fs.InputError, match=r"random field|whole number for the seed"):
            Expression(text, variables)
