import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fracmpi.errors import InputError
from fracmpi.settings.formula import Formula, axis_formula
from fracmpi.settings.vocabulary import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
X, Y = np.array([[0.1], [0.4], [0.9]]), np.array([0.25, 2.0])


def value(text):
    return Formula(text, "xy", "key")(x=X, y=Y)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-y * 3", -(X**2) + 2**-Y * 3),
        ("2**3**2 - 1 - 1", 510),
        ("np.sin(pi*x) * math.e", np.sin(np.pi * X) * np.e),
        ("0.2 < x <= 0.4", X == 0.4),
        ("x > 0.2 & x < 0.5 | y > 1", (X == 0.4) | (Y > 1)),
        ("not x > 0.2 and y > 1", (X <= 0.2) & (Y > 1)),
        ("(x > 0.2) + (y > 1) - ~(y > 1)", 1.0 * (X > 0.2) + (Y > 1) - (Y <= 1)),
        ("where(y > 1, x, log(y - 1) > 0)", X * (Y > 1)),
        ("max(x, y, 0.3)", np.maximum(np.maximum(X, Y), 0.3)),
        ("1.0D-3 + .5 +\n 2.", 2.501),
        ("\u22122 \u00d7 x", -2 * X),
        ("erf(1) + 2*erfc(1)", math.erf(1) + 2 * math.erfc(1)),
        ("9**9**9", np.inf),
        ("+".join("1" * 4000), 4000),
    ],
    ids=lambda text: str(text)[:30],
)
def test_values(text, expected):
    assert value(text).dtype == np.float64
    assert_allclose(value(text), np.broadcast_to(expected, (3, 2)), rtol=1e-15, strict=False)
    assert value(text).shape == (3, 2)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_works_entry_by_entry(name):
    formula = Formula(f"{name}({', '.join('xyx'[: FUNCTIONS[name].arity])})", "xy")
    singly = [[formula(x=x, y=y) for y in Y] for x in X[:, 0]]
    assert_allclose(formula(x=X, y=Y), singly, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x^2", r"write powers with \*\*.*character 2"),
        ("sinn(x)", "did you mean 'sin'"),
        ("z", "unknown name 'z'"),
        ("2x", r"\* is missing"),
        ("sin x", "is a function"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("(x", r"'\)' is missing"),
        ("x +", "a value is missing"),
        ("0,5", "decimals with a point"),
        ("1 if x else 0", "write where"),
        ("x.real", "not allowed"),
        ("open('a')", "unknown name"),
        (" ", "empty"),
        ("(" * 101 + "x" + ")" * 101, "more than 100 deep"),
        ("-" * 5000 + "x", "more than 100 deep"),
        ("x" * 10_001, "longer than 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_key_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"^key: .*{cause}"):
        value(text)


def test_the_result_never_shares_memory_with_an_argument():
    assert not any(np.shares_memory(Formula(text, "x")(x=X), X) for text in ("x", "+x", "(x)"))


def test_a_value_that_is_not_finite_is_located():
    formula = Formula("1/(y - 2) + sqrt(x)", "xyz", "key")
    assert formula.names == {"x", "y"}
    with pytest.raises(InputError, match=r"key: .* inf at x = 0.1, y = 2$"):
        formula.finite(x=X, y=Y)


def test_an_axis_formula_takes_x_or_its_own_letter():
    assert_array_equal(axis_formula("2*x", 2, "key")(Y), 2 * Y)
    assert_array_equal(axis_formula("2*z", 2, "key")(Y), 2 * Y)
    assert_array_equal(axis_formula("3", 2, "key")(Y), [3, 3])
    for text in ("y", "x*z", "log(-z)"):
        with pytest.raises(InputError, match="key"):
            axis_formula(text, 2, "key")(Y)


def test_profiles_are_the_parts_in_one_variable():
    profiles = Formula("sin(2*y + x) + (y - 1)**2", "xy").profiles("y", Y)
    assert_array_equal(profiles, [2 * Y, (Y - 1) ** 2])


WORDS = "x y 1 .5 1e999 pi sin max where ( ( ) ) , + - * / ** // % < == & ~ not or ^ . [ ' _"


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS.split()), max_size=9).map(" ".join))
def test_any_text_gives_a_value_or_a_refusal(text):
    try:
        assert value(text).shape == (3, 2)
    except InputError as error:
        assert str(error).startswith("key: ")
        assert str(error).isprintable()


def compound(inner):
    infix = st.sampled_from(["+", "-", "*", "/", "**", "%", "//"])
    joined = st.tuples(inner, infix, inner).map(" ".join)
    return joined | inner.map("-{}".format) | inner.map("({})".format) | inner.map("sin({})".format)


@seeded
@given(st.recursive(st.sampled_from("xy"), compound, max_leaves=8))
def test_precedence_is_that_of_python(text):
    with np.errstate(all="ignore"):
        expected = eval(text, {"sin": np.sin, "x": X, "y": Y})
    assert_array_equal(value(text), np.broadcast_to(expected, (3, 2)))
