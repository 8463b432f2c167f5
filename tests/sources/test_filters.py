"""A filter on a text file means what it would on a table of the same values."""

import datetime as dt
import json
from random import Random

import pytest

import sqlsample
from sqlsample.sources import volatility
from tests.sources.kinds import make

START = dt.datetime(2023, 11, 20)
DATES = ["%Y-%m-%d", "%Y/%m/%d", "{m}/{d}/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m-%d-%Y", "%m/%d/%y"]
DATES += ["{d} %b %Y", "%d-%b-%y", "%B {d}, %Y", "%a, %d %b %Y"]
TIMES = [" %H:%M:%S", "T%H:%M", " %I:%M %p", " %H:%M:%S,%f"]


def spelled(moment, form):
    return moment.strftime(form).format(m=moment.month, d=moment.day)


@pytest.fixture(params=["csv", "jsonl"])
def matching(request, tmp_path):
    """The positions of the cells of a column x that a filter keeps."""

    def matching(cells, where, **options):
        path = tmp_path / f"data.{request.param}"
        if request.param == "csv":
            path.write_text("i,x\n" + "".join(f'{i},"{cell}"\n' for i, cell in enumerate(cells)))
            options["header"] = True
        else:
            path.write_text(
                "".join(json.dumps({"i": i, "x": x}) + "\n" for i, x in enumerate(cells))
            )
        drawn = sqlsample.rows(path, 10**6, where=where, in_order=True, **options)
        matching.notes = drawn.notes
        assert all((x or "") == cells[int(i)] for i, x in drawn)
        return [int(i) for i, _ in drawn]

    return matching


@pytest.mark.parametrize("form", DATES)
@pytest.mark.slow
def test_spellings_of_dates_and_times(matching, form):
    rng = Random(form)
    for time in ("", rng.choice(TIMES)):
        step = dt.timedelta(minutes=1) if time else dt.timedelta(days=1)
        moments = [START + step * rng.randrange(dt.timedelta(days=200) // step) for _ in range(60)]
        cells, cut = [*(spelled(m, form + time) for m in moments), "", "NA"], moments[0]
        for where, keeps in {
            f"x >= '{cut}'": lambda m, cut=cut: m >= cut,
            f"x = '{cut}' OR year(x) = 2023": lambda m, cut=cut: m == cut or m.year == 2023,
            "x BETWEEN DATE '2024-01-01' AND '2024-03-01'": lambda m: (
                dt.datetime(2024, 1, 1) <= m <= dt.datetime(2024, 3, 1)
            ),
        }.items():
            assert matching(cells, where) == [i for i, m in enumerate(moments) if keeps(m)]


def test_time_zones_and_times_of_day(matching):
    cells = ["2024-03-01T00:30:00+02:00", "2024-02-29 23:00Z", "29/Feb/2024:20:00:00 -0500"]
    assert matching(cells, "x >= '2024-03-01'") == [2]
    assert matching(cells, "x < '2024-03-01 00:45:00+02'") == [0]
    assert matching(cells, "x > ?", parameters=[dt.datetime(2024, 2, 29, 22, 45)]) == [1, 2]
    assert matching(["9:30", "10:15:01", "1:00 PM", "12:05 am"], "x < '10:00'") == [0, 3]


@pytest.mark.parametrize(
    ("cells", "where", "expected"),
    [
        (["1.1", "1.10", "1.9"], "x = '1.10'", [1]),
        (["1.1", "1.10", "1.9"], "x = 1.1", [0, 1]),
        (["1.1", "1.10", "1.9"], "x IN ('1.1', '1.9') AND \"X\" < 1.5", [0]),
        (["9", "10", "100"], "x > '20'", [2]),
        (["9", "10", "100"], "x > i * 20", [0, 2]),
        (["9", "10", "NA"], "coalesce(x, 0) < 10", [0, 2]),
        (["9", "1000", "unknown", "200"], "x <> 'unknown' AND x > 100", [1, 3]),
        (["9", "1000", "unknown", "200"], "TRY_CAST(x AS INT) > 100", [1, 3]),
        (["9", "1000", "unknown"], "x IS NOT NULL AND x LIKE 'u%'", [2]),
        (["", "é"], "x = ''", [0]),
        (["", "é"], "'é' = x AND length(x) = 1", [1]),
        (["2024-02-09", "2024-03-01"], "x >= '2024-03'", [1]),
        (["3/5/2024", "3/6/2024"], "x = '3/5/2024'", [0]),
        (["31/01/2024", "01/02/2024"], "strptime(x, '%d/%m/%Y') > '2024-01-31'", [1]),
    ],
)
def test_what_a_condition_compares(matching, cells, where, expected):
    assert matching(cells, where) == expected


@pytest.mark.parametrize(
    ("cells", "where", "message", "options", "expected"),
    [
        (
            ["3/5/2024", "4/1/2024"],
            "x > '2024-04-01'",
            "'3/5/2024'.*dates='dmy'",
            {"dates": "dmy"},
            [0],
        ),
        (["24/01/31"], "x < '2025-01-01'", "dates='dmy' or dates='ymd'", {"dates": "ymd"}, [0]),
        (["20240131", "20231201"], "x > DATE '2024-01-01'", "strptime", {"dates": "%Y%m%d"}, [0]),
        (["5", "50", "?"], "x > 9", r"'x' has '\?'.*null=", {"null": "?"}, [1]),
        (["5", "50", "7", "?"], "x > '9'", "text='x'", {"text": "x"}, [3]),
        (
            ["2024-01-31", "2024-02-30"],
            "x > '2024-01-01'",
            "not a date",
            {"null": "2024-02-30"},
            [0],
        ),
        (
            ["2024-W05", "2023-W51"],
            "x > '2024-01-01'",
            "'2024-W05'.*text='x'",
            {"text": ["x"]},
            [0],
        ),
        (["31/01/2024"], "x > '30/01/2024'", "write '30/01/2024' as a date", {"text": "x"}, [0]),
    ],
)
def test_what_is_left_open_stops_and_names_its_remedy(
    matching, cells, where, message, options, expected
):
    with pytest.raises(sqlsample.Error, match=message):
        matching(cells, where)
    assert matching(cells, where, **options) == expected


@pytest.mark.parametrize(
    ("usual", "late"), [("2024-01-31", "3/5/2024"), ("31/01/2024", "01/31/2024")]
)
@pytest.mark.slow
def test_a_stray_date_far_into_a_file(matching, usual, late):
    with pytest.raises(sqlsample.Error, match=f"column 'x' has '{late}', which is not a date"):
        matching([usual] * 40_000 + [late], "x > '2024-02-01'")


def test_text_order_is_announced(matching):
    assert matching(["Ada", "Zoe"], "x > 'M'") == [1]
    assert matching.notes == ["compared 'x' as text, letter by letter"]


@pytest.mark.parametrize("where", ["x >", "nosuch(x)", "x.y = 1", "x LIKE 1", "i + x > DATE 'a'"])
def test_a_mistake_is_no_raw_error(matching, where):
    with pytest.raises(sqlsample.Error) as caught:
        matching(["a"], where)
    assert " Error" not in str(caught.value)


def test_json_values_and_spaces_after_commas(tmp_path):
    (path := tmp_path / "t.jsonl").write_text(
        '{"id":1,"user":{"name":"Ada","age":9},"ok":true,"tags":["a"]}\n'
        '{"id":2,"user":{"name":"Bo","age":10},"ok":false,"tags":[]}\n'
    )
    for where in (
        "user.name = 'Ada'",
        "user.age < 10",
        "ok",
        "len(tags) = 1",
        "tags[1] = 'a'",
        "(user->>'name') = 'Ada'",
    ):
        assert list(sqlsample.rows(path, 9, where=where, columns="id")) == [(1,)]
    (path := tmp_path / "t.csv").write_text("id, city\n1, Oslo\n2, Alta\n")
    assert list(sqlsample.rows(path, 9, where="city = 'Oslo'")) == [("1", " Oslo")]


def test_json_lists_of_objects_and_keys_in_two_cases(read):
    text = (
        '{"id":1,"ID":2,"chat":[{"role":"user","n":9,"tags":[["a"]],"ok":true}],"m":[[1,20]]}\n'
        '{"id":2,"ID":1,"chat":[{"role":"bot","n":10},{"role":"user"}],"m":[[1,3]]}\n'
    )
    for where in (
        "chat[1].role = 'user'",
        "chat[1].n < 10",
        "chat[1].ok AND chat[1].tags[1][1] = 'a'",
        "len(list_filter(chat, lambda turn: turn.role = 'bot')) = 0",
        "'bot' NOT IN [turn.role FOR turn IN chat]",
        "m[1][2] > 10",
        '"ID" = 2',
        "id = 1",
    ):
        assert read(text, "t.jsonl", where=where, columns="id") == [(1,)], where


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("i IN (SELECT i FROM {})", [0, 2]),
        ("i NOT IN (SELECT i FROM {} WHERE x > 5)", [1, 2]),
        ("EXISTS (SELECT 1 FROM (SELECT i AS j FROM {}) WHERE j = i + 1)", [1]),
        ("x IN (SELECT x.word FROM {} AS x)", [1]),
        ("i = (SELECT max(i) FROM {})", [2]),
    ],
)
def test_a_subquery_reads_its_own_columns(matching, tmp_path, where, expected):
    (tmp_path / "done.csv").write_text("i,x,word\n0,7,b\n2,3,z\n")
    assert matching(["a", "b", "c"], where.format(f"'{tmp_path}/done.csv'")) == expected
    assert matching.notes == []


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("x = 1234567890123456781", [1]),
        ("x > 1234567890123456780", [1]),
        ("x % 2 = 1", [1]),
        ("x IN (SELECT 1234567890123456 * 1000 + 780)", [0]),
        ("x = i - 2999.5", [2]),
    ],
)
def test_long_numbers_far_into_a_file_stay_exact(matching, where, expected):
    cells = [*["2"] * 3000, "1234567890123456780", "1234567890123456781", "2.5"]
    assert matching(cells, where) == [3000 + i for i in expected]


@pytest.mark.parametrize(
    ("cells", "where", "expected"),
    [
        (["9", "10", "19", "20"], "x // 10 = 1", [1, 2]),
        (["9", "10"], "x & 1 = 1", [0]),
        (["1.5", "inf", "-Inf"], "x > 2", [1]),
        (["TRUE", "FALSE", "NA"], "x", [0]),
        (["TRUE", "FALSE", "NA"], "x IS NULL OR x = false", [1, 2]),
        (["a", "B"], "x.lower() = 'b'", [1]),
    ],
)
def test_what_duckdb_would_make_of_the_same_cells(matching, cells, where, expected):
    assert matching(cells, where) == expected


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet files", "pandas", "arrow stream"])
def test_a_columns_expression_means_the_sources_own(kind, tmp_path):
    draw, rows = make(
        kind, "SELECT 9 - i AS id, nullif(9 - i, 8) AS n FROM range(9) r(i)", tmp_path
    )
    for where in ("COLUMNS('id|n') > 5", "columns(*) > 5"):
        assert draw(9, where=where, in_order=True) == [rows[0], *rows[2:4]]


def test_files_that_may_differ_in_their_decimal_mark(tmp_path):
    (tmp_path / "us.csv").write_text("id,p\n1,1.500\n")
    (tmp_path / "eu.csv").write_text("id;p\n3;1.500\n4;2,5\n")
    with pytest.raises(sqlsample.Error, match="a different decimal mark in each"):
        sqlsample.rows(tmp_path, 9, where="p > 100")


@pytest.mark.parametrize(
    "where",
    [""""it's" > 0 AND {} AND c = 'x'""", '"a--b" > 0 AND {}', "c = $$'$$ AND {} AND c = 'x'"],
)
def test_quotes_do_not_hide_a_volatile_call(where):
    assert not volatility.is_deterministic(where.format("random() < 0.5"))
    assert volatility.is_deterministic(where.format('"year"(d) = 2024'))
