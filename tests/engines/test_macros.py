"""What is special to the macros. The other files hold them to the same tests as the aggregates."""

import itertools
import re

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqlsample.engines.duckdb import macros
from tests.databases import DUCKDB_BACKEND, Database, run_python
from tests.documents import ROOT
from tests.engines.test_keyed import lowest
from tests.engines.test_random_by import by_definition
from tests.fairness import Biased, assert_fair, assert_uniform


@pytest.fixture
def macro(caplog):
    database = Database("macro", caplog)
    database.numbers("t", "i", 10)
    yield database
    database.con.close()


#: Each call is a number, and has the one value that follows it.
SURE = {
    "RANDOM_BY(max(i) + 114, 7)": by_definition(123, 7),
    "RANDOM_BY('a' || max(i))": by_definition("a9"),
    "RESERVOIR_BY(i, i, 3, 7)[1]": lowest(range(10), 1, 7)[0],
    "list_sum(RESERVOIR(i, 10))": 45,
    "RESERVOIR_WEIGHTED(i, (i = 7)::INT, 1)[1]": 7,
    "list_sum(RESERVOIR_CHOICES(2, 3))": 6,
    "list_sum(RESERVOIR_MERGE([i], 1, 10))": 45,
}
#: Each is a number, if it is not an error.
MISTAKEN = [
    "RANDOM_BY(1.5)",
    "RANDOM_BY(max(i) / 2)",
    "RANDOM_BY(max(i), NULL)",
    "RANDOM_BY(max(i)::HUGEINT << 70)",
    "RESERVOIR_BY(i, DATE '2026-01-01', 3)[1]",
    "RESERVOIR_BY(i, i, 3, i)[1]",
    "RESERVOIR_BY(i, i, -1)[1]",
    "RESERVOIR(i, NULL)[1]",
    "RESERVOIR(i, '3')[1]",
    "len(RESERVOIR(i, i))",
    "RESERVOIR_WEIGHTED(i, -1, 3)[1]",
    "len(RESERVOIR_CHOICES(i, 2.5))",
    "RESERVOIR_MERGE([i], 5, 3)[1]",
    "RESERVOIR_MERGE([i], NULL, 3)[1]",
]
#: What DuckDB does not let a macro do.
IMPOSSIBLE = [
    "(RESERVOIR(i, 3) FILTER (i > 5))[1]",
    "RESERVOIR_ONE(i) FILTER (i > 5)",
    "RESERVOIR_ONE(DISTINCT i)",
    "RESERVOIR_BY(DISTINCT i, i, 3)[1]",
    *(
        f"len({call} OVER ())"
        for call in (
            "RESERVOIR(i, 3)",
            "RESERVOIR_BY(i, i, 3)",
            "RESERVOIR_CHOICES(i, 3)",
            "RESERVOIR_WEIGHTED(i, i, 3)",
            "RESERVOIR_MERGE([i], 1, 3)",
        )
    ),
]
#: Each has the value that is put in it.
WRAPPERS = [
    "{}",
    "-(-({}))",
    "abs({})",
    "coalesce({}, -1)",
    "nullif({}, -1)",
    "greatest({}, -1)",
    "[{}][1]",
    "{{'a': {}}}.a",
    "({})::VARCHAR::DOUBLE",
    "CASE WHEN count(*) >= 0 THEN {} END",
    "list_transform([{}], lambda v: v + 0)[1]",
]
#: Each gives one row, which holds {known} only if {value} is equal to that.
PLACES = [
    "SELECT {value} FROM t",
    "SELECT unnest([{value}]) FROM t",
    "SELECT (SELECT {value} FROM t)",
    "SELECT DISTINCT {value} FROM t GROUP BY i < 99",
    "SELECT v FROM (SELECT i < 99 AS g, {value} AS v FROM t GROUP BY g)",
    "SELECT {known} FROM t HAVING {value} = {known}",
    "SELECT c FROM t, (VALUES (-1), ({known})) v(c) GROUP BY c ORDER BY abs({value} - c) LIMIT 1",
    "WITH w AS (SELECT {value} AS v FROM t) SELECT {known} FROM w WHERE v IN ({known}, -5)",
    "SELECT max({value}) OVER () FROM t HAVING count(*) > 0",
]


def positions(call, known):
    """Every place, and every wrapper."""
    for wrapper, place in zip(WRAPPERS, itertools.cycle(PLACES)):
        yield place.format(value=wrapper.format(call), known=f"{known!r}::DOUBLE")


def check_value(macro, query, known):
    assert macro.rows(query) == [(known,)], query


def check_error(macro, query, call):
    try:
        rows = macro.rows(query)
    except duckdb.Error as error:
        wanted = "(?i)macro" if call in IMPOSSIBLE else re.search(r"R[A-Z_]+", call)[0] + ": "
        assert re.search(wanted, str(error)), query
    else:
        pytest.fail(f"{query} gave {rows}")


@pytest.mark.parametrize("call", SURE)
def test_a_call_has_its_value_in_every_position(macro, call):
    for query in positions(call, SURE[call]):
        check_value(macro, query, SURE[call])


@pytest.mark.parametrize("call", MISTAKEN + IMPOSSIBLE)
@pytest.mark.slow
def test_what_cannot_be_done_is_an_error_in_every_position(macro, call):
    for query in positions(call, 1):
        if "OVER" not in call or not re.search("GROUP|HAVING|count", query):
            check_error(macro, query, call)


@pytest.mark.thorough
@settings(max_examples=300)
@given(
    call=st.sampled_from([*SURE, *MISTAKEN]),
    wrappers=st.lists(st.sampled_from(WRAPPERS), max_size=3),
    place=st.sampled_from(PLACES),
)
def test_generated_positions(macro, call, wrappers, place):
    value, known = call, SURE.get(call, 1)
    for wrapper in wrappers:
        value = wrapper.format(value)
    query = place.format(value=value, known=f"{known!r}::DOUBLE")
    if call in SURE:
        check_value(macro, query, known)
    else:
        check_error(macro, query, call)


ROW_PLACES = [
    "SELECT i FROM t ORDER BY -ln(1 - {}) LIMIT 3",
    "SELECT i FROM t WHERE {} < 2 ORDER BY {} LIMIT 3",
    "SELECT i FROM (SELECT i, {} AS u FROM t WHERE u < 2 ORDER BY u + 0 LIMIT 3)",
    "SELECT min(i) FROM t GROUP BY {} ORDER BY {} LIMIT 3",
    "SELECT i FROM (SELECT {} AS u, min(i) AS i FROM t GROUP BY ALL ORDER BY u LIMIT 3)",
    "SELECT i FROM t QUALIFY rank() OVER (ORDER BY {}) <= 3 ORDER BY {}",
    "SELECT i FROM t JOIN (SELECT {} AS u FROM t) ON u = {} ORDER BY u LIMIT 3",
    "SELECT j FROM (SELECT i AS j FROM t) ORDER BY list_transform([j], lambda i: {})[1] LIMIT 3",
    "SELECT j FROM (SELECT i AS j FROM t) ORDER BY (SELECT {} FROM t WHERE i = j) LIMIT 3",
]


@pytest.mark.parametrize("place", ROW_PLACES)
@pytest.mark.slow
def test_random_by_wherever_a_row_is(macro, place):
    for call, keys in (("RANDOM_BY(i, 7)", range(10)), ("RANDOM_BY(i::TEXT, 7)", "0123456789")):
        assert macro.rows(place.replace("{}", call)) == [(int(i),) for i in lowest(keys, 3, 7)]
    assert "RANDOM_BY: key must be" in macro.error(place.replace("{}", "RANDOM_BY(i / 3)"))


def test_any_argument_may_be_a_subquery(macro):
    [row] = macro.rows("""SELECT RANDOM_BY((SELECT 'a'), (SELECT 7)), len(RESERVOIR(i, (SELECT 3))),
        RESERVOIR_BY(i, i, (SELECT 3), (SELECT 7)), RESERVOIR_CHOICES(i * 0, (SELECT 2)),
        RESERVOIR_MERGE([i * 0], (SELECT 1), (SELECT 2)) FROM t""")
    assert row == (by_definition("a", 7), 3, lowest(range(10), 3, 7), [0, 0], [0, 0])


def test_columns_may_have_any_name(macro):
    """Those of the macros' own parameters and fields, too."""
    columns = "x, key, k, seed, h, rank, priority, n, sample, weight, at, row"
    columns = ", ".join(f'i AS "{name}"' for name in columns.split(", "))
    [(keyed, unit, *others)] = macro.rows(f"""
        SELECT RESERVOIR_BY(seed, x, 3, 7), min(RANDOM_BY(k::TEXT)), RESERVOIR(k, 10),
            RESERVOIR_WEIGHTED(weight, x + 1, 10), RESERVOIR_MERGE([n], 1, 10)
        FROM (SELECT {columns} FROM t) AS key""")
    assert (keyed, unit) == (lowest(range(10), 3, 7), min(map(by_definition, "0123456789")))
    assert [sorted(sample) for sample in others] == [list(range(10))] * 3


def test_a_users_macros_do_not_stand_in_for_duckdbs_functions():
    con = duckdb.connect()
    con.execute("CREATE MACRO encode(x) AS md5(x)::BLOB; CREATE MACRO random() AS 0")
    macros.create(con)
    assert con.execute("SELECT RANDOM_BY('abc')").fetchall() == [(by_definition("abc"),)]
    query = "SELECT RESERVOIR(i, 20) FROM range(99) r(i)"
    assert con.execute(query).fetchall() != con.execute(query).fetchall()


@pytest.mark.parametrize(
    ("call", "got"),
    [
        ("RESERVOIR(1, '3')", "VARCHAR"),
        ("RANDOM_BY(5.0)", "DECIMAL"),
        ("RANDOM_BY('a'::ENUM('a'))", "ENUM"),
    ],
)
def test_an_argument_of_a_wrong_type_is_named_as_the_aggregates_name_it(any_duck, call, got):
    assert f"got a value of type {got}" in any_duck.error(f"SELECT {call}")


def test_the_sessions_sort_order_changes_nothing(macro):
    macro.rows("SET default_order = 'DESC'; SET default_null_order = 'NULLS_FIRST'")
    macro.rows("SET default_collation = 'nocase'; SET integer_division = true")
    assert macro.sample("SELECT RESERVOIR_BY(i, i % 5, 3, 7) FROM t") == lowest(range(5), 3, 7)
    assert macro.sample("SELECT RESERVOIR_BY(x, 1, 1) FROM (VALUES ('a'), ('B')) v(x)") == ["B"]
    assert macro.value("SELECT RANDOM_BY(repeat('A', 45), 7)") == by_definition("A" * 45, 7)
    assert macro.sample("SELECT RESERVOIR_WEIGHTED(i, (i = 7)::INT, 1e9) FROM t") == [7]


@pytest.mark.slow
def test_a_k_beyond_that_of_min_by(macro):
    macro.numbers("trials", "trial", 3000)
    query = "SELECT RESERVOIR(i, 1000000) FROM trials, t WHERE i < 3 GROUP BY trial"
    assert_fair(macro.samples(query), range(3), 3)
    [(length, even)] = macro.rows("""SELECT len(s), len(list_filter(s, lambda v: v % 2 = 0))
        FROM (SELECT RESERVOIR(i, 1000001) AS s FROM range(1100000) r(i))""")
    assert length == 1_000_001
    assert abs(even - 500_000) < 2_000  # over 13 standard deviations


def test_different_functions_draw_independently(macro):
    macro.numbers("trials", "trial", 3000)
    pairs = "SELECT {}[1], RESERVOIR_CHOICES(i, 1)[1] FROM trials, t WHERE i < 3 GROUP BY trial"
    outcomes = list(itertools.product(range(3), repeat=2))
    assert_uniform(macro.rows(pairs.format("RESERVOIR(i, 1)")), outcomes)
    with pytest.raises(Biased):
        assert_uniform(macro.rows(pairs.format("RESERVOIR_CHOICES(i, 1)")), outcomes)


def test_one_value_over_a_window_is_fair(macro):
    macro.numbers("trials", "trial", 2000)
    rows = macro.rows("""SELECT i, RESERVOIR_ONE(i) OVER (PARTITION BY trial ORDER BY i)
        FROM trials, t WHERE i < 4""")
    for last in range(1, 4):
        assert_uniform([drawn for i, drawn in rows if i == last], range(last + 1))


def test_only_what_a_statement_calls_is_created():
    con = duckdb.connect()
    macros.create(con, macros.called_in("SELECT Random_By(id), reservoir_level FROM lakes"))
    listing = "SELECT DISTINCT function_name FROM duckdb_functions() WHERE database_name = 'temp'"
    created = {name for (name,) in con.execute(listing).fetchall()}
    assert {name for name in created if not name.startswith("sqlsample_")} == {"random_by"}
    assert con.execute("SELECT RANDOM_BY('a')").fetchall() == [(by_definition("a"),)]


def test_the_readme_on_a_database_that_was_opened_before_the_import(tmp_path):
    code = """
        import os, sys, warnings, duckdb
        early, connect = duckdb.connect(), duckdb.connect
        duckdb.connect = lambda **given: connect(**given) if given else early
        sys.path.insert(0, sys.argv[1])
        os.chdir(sys.argv[2])
        from tests.documents import run_page
        with warnings.catch_warnings(record=True) as caught:
            run_page("README.md")
        print(*(warning.message for warning in caught), sep="\\n")
    """
    [warning] = run_python(code, ROOT, tmp_path).splitlines()
    difference, remedy = re.split(r"\. (?=[A-Z])", warning)
    assert "is slower and has no FILTER, DISTINCT or OVER" in difference
    is_old = duckdb.__version__ < "2"
    assert ("pip install 'duckdb==2." if is_old else "import sqlsample first") in remedy
    assert "restart Python or the notebook's kernel" in remedy


LEAVES = ["NULL::INT", "i % 3", "nullif(i % 3, 1)", "(1 - i % 3) / 4", "i % 2 = 0"]
LEAVES += ["['', 'B', 'a', 'ab', chr(0), 'é', NULL][1 + i % 7]", "encode(chr(i::INT % 4))"]
LEAVES += ["md5((i % 3)::TEXT)::UUID", "DATE '1970-01-02' - (i % 4)::INT", "(i % 5 - 2) * 1.5"]


def nestings(inner):
    forms = ["[{0}, {0}][1:i % 3]", "{{a: {0}, b: {1}}}", "(CASE WHEN i % 4 > 0 THEN [{0}] END)[1]"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


if DUCKDB_BACKEND != "macro":

    @settings(max_examples=40)
    @given(
        value=st.just("(1 - i % 3) * 0.0::DOUBLE")
        | st.recursive(st.sampled_from(LEAVES), nestings, max_leaves=4),
        keys=st.integers(1, 30),
    )
    def test_a_shared_key_gives_what_the_aggregate_gives(macro, value, keys):
        call = f"reservoir_by({value}, hash(i) % {keys}, 9)"
        query = f"SELECT {call}::TEXT, system.main.{call}::TEXT FROM range(90) r(i)"
        [(ours, theirs)] = macro.rows(query)
        assert ours == theirs
