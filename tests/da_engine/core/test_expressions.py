import builtins
import re
from collections.abc import Mapping

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from da_engine import InputError
from da_engine.core.expressions import Formulas, Operation, Symbol
from da_engine.models.symbolic import compile_formulas
from tests.support.engine import plan_of, walk


def parse(text):
    return Formulas.parse({"field": text}, {"hare": 0, "lynx": 1, "σ": 2}, ["alpha"]).trees[0]  # noqa: RUF001


@pytest.mark.parametrize(
    ("text", "position", "advice"),
    [
        ("alpha * hair", 9, "did you mean 'hare'"),
        ("  \n Alpha", 5, "did you mean 'alpha'"),
        ("σ * σ + lnyx", 9, "did you mean 'lynx'"),  # noqa: RUF001
        ("1 + sqr(hare)", 5, "did you mean 'sqrt'"),
        ("hare^2", 5, "write a power as **"),
        ("2hare", 1, "as in 2 * x"),
        ("1 + 2(hare)", 5, "multiply with *"),
        ("alpha(hare + 1)", 1, "multiply with *"),
        ("sin * hare", 1, "is a function"),
        ("min(hare)", 1, "takes 2"),
        ("hare lynx", 6, "operators and brackets"),
        ("1 + (hare", 5, "operators and brackets"),
        ("hare +", 7, "operators and brackets"),
        ("", 1, "operators and brackets"),
        ("hare // 2", 1, "only + - * / **"),
        ("hare.real", 5, "cannot stand here"),
        ("hare[0]", 5, "cannot stand here"),
        ("hare if alpha else lynx", 6, "operators and brackets"),
        ("__import__('os')", 12, "cannot stand here"),
        ("eval(hare)", 1, "no function called 'eval'"),
        ("hare / (1 - 1)", 1, "divides by zero"),
        ("hare + log(0)", 8, "not a finite real"),
        ("(-8)**0.5", 1, "not a finite real"),
        ("1e999", 1, "too large"),
        ("hare**101", 1, "at most 100"),
        ("9**9**9**9", 4, "at most 100"),
        ("(10**100)**100", 1, "not a finite real"),
    ],
)
def test_a_mistake_is_refused_with_its_position_and_a_remedy(text, position, advice):
    with pytest.raises(InputError, match=f"^field: at position {position}: .*{re.escape(advice)}"):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 1500 + "hare" + ")" * 1500,
        "-" * 3990 + "hare",
        "sin(" * 101 + "hare" + ")" * 101,
        "t" + "+t" * 1999,
        "t" + "**t" * 1333,
    ],
    ids=["brackets", "signs", "calls", "sum", "powers"],
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(InputError, match="more than 100 deep"):
        parse(text)


def test_a_formula_at_the_limit_of_depth_compiles():
    assert compile_formulas(Formulas((parse("sin(" * 100 + "hare" + ")" * 100),))).value


def test_lengths_are_limited_for_one_formula_and_for_all():
    assert parse("hare".ljust(4000)) == Symbol("variable", 0)
    with pytest.raises(InputError, match="longer than 4,000"):
        parse("hare".ljust(4001))
    sensor = {"kind": "expression", "expression": "level".ljust(4000), "variance": 1}
    with pytest.raises(InputError, match=r"sensors\.10\.expression: .* past 40,000"):
        plan_of(walk(sensors=[sensor | {"name": f"s{i}"} for i in range(11)]))


def test_users_names_hide_pythons_keywords_and_the_built_in_names():
    (tree,) = Formulas.parse({"": "lambda * t + pi"}, {"t": 0}, ["lambda", "pi"]).trees
    product = Operation("mul", (Symbol("parameter", 0), Symbol("variable", 0)))
    assert tree == Operation("add", (product, Symbol("parameter", 1)))


def test_the_variables_of_a_large_state_are_not_listed():
    class Countless(Mapping):
        __iter__ = __len__ = None

        def __getitem__(self, name):
            return int(name[1:])

    assert Formulas.parse({"": "x9999999"}, Countless(), []).trees[0].index == 9_999_999


def test_no_text_is_evaluated_on_the_way_to_machine_code(monkeypatch):
    compile_formulas(Formulas((parse("exp(hare) * lynx"),)))  # SymPy's own imports use exec.

    def forbidden(*arguments, **options):
        raise AssertionError(f"evaluated {arguments}")

    with monkeypatch.context() as patch:
        for home, name in (builtins, "eval"), (builtins, "exec"), (sympy, "sympify"):
            patch.setattr(home, name, forbidden)
        assert compile_formulas(Formulas((parse("alpha * exp(lynx * 0.4375)"),))).value


PIECES = [
    *"hare lynx alpha t pi sin min log lambda None hair 0 1 2.5 1e308 1e-320 .5 100".split(),  # noqa: SIM905
    *"+-*/(),.^ \n\t\0²é'", "**", "(", ")", " + ", " * ",
]  # fmt: skip
WELL_FORMED = st.recursive(
    st.sampled_from(["hare", "alpha", "t", "0", "1", "-2.5", "1e308", "1e-320", "100"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["({} + {})", "{} / {}", "{} * {}", "{}**{}", "max({}, {})", "log({})"]),
        inner,
        inner,
    ),
    max_leaves=8,
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | WELL_FORMED | st.text())
def test_any_text_is_a_formula_or_is_refused_at_a_position_within_it(text):
    try:
        outcome = parse(text)
    except InputError as error:
        outcome = int(re.match(r"field: at position (\d+): \S", str(error))[1])
    assert isinstance(outcome, float | Symbol | Operation) or 1 <= outcome <= len(text) + 1
