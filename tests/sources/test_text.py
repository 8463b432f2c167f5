import csv
import gzip
import io
import json
import sqlite3
from collections import Counter
from contextlib import closing

import duckdb
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import sqlsample
from sqlsample.cli import cli
from sqlsample.sources.text import compression, normalize
from sqlsample.sources.text.quoting import Quoting
from tests.command import mistake, on_terminal, output, run
from tests.databases import run_python
from tests.engines.test_keyed import lowest
from tests.fairness import assert_follows, assert_uniform

HEADER = ["id", "Name", "price", "code", "day"]
ROWS = [
    ["1", "Zoë €", "10.5", "007", "03/04/2025"],
    ["2", 'Smith; "J", Jr', "3.25", "1e5", ""],
    ["3", "two\n\nlines", "1234.5", "1,50", "2025-01-01"],
    ["4", " padded ", "", "NULL", "x"],
]


def as_csv(rows, delimiter=",", ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(rows)
    return text.getvalue()


def parse(text):
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    return header, sorted(rows)


def invoke(*arguments):
    """In this process, which is quicker."""
    return CliRunner().invoke(cli, ["rows", *map(str, arguments)], catch_exceptions=False)


def rows(*arguments):
    return parse(invoke(*arguments).stdout_bytes.decode())


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


CLEAN = as_csv([HEADER, *ROWS])
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": as_csv([HEADER, *ROWS], "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": as_csv([HEADER, *ROWS], ";"),
    "crlf": as_csv([HEADER, *ROWS], ending="\r\n"),
    "mixed endings": as_csv([HEADER, ROWS[0]], ending="\r\n") + as_csv(ROWS[1:]),
    "no last ending": CLEAN[:-1],
    "empty rows": as_csv([[], HEADER, [""] * 5, ROWS[0], [], [" "], ["", ""], *ROWS[1:], []]),
    "late empty rows": CLEAN + " \n,,,,\n",
    "title": "Sales, by day\nMarch\n\n" + CLEAN,
    "padded title": "Sales,,,,\n,,,,\n" + CLEAN,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(write, name):
    path = write(SAVED[name])
    assert rows(path, "-k", 9) == (HEADER, ROWS)
    assert rows(path, "-k", 9, "--where", "PRICE > 10", "--columns", "name,ID") == (
        ["Name", "id"],
        [["Zoë €", "1"], ["two\n\nlines", "3"]],
    )


@pytest.mark.parametrize("name", ["clean", "gzip", "windows-1252", "padded title"])
@pytest.mark.slow
def test_standard_input(name):
    content = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
    assert parse(output("rows", "-", "-k", 9, stdin=content)) == (HEADER, ROWS)


def test_guesses_are_announced(write):
    assert "Windows-1252" in invoke(write(SAVED["windows-1252"]), "-k", 1).stderr
    assert "took 'Sales' for a title" in invoke(write(SAVED["title"]), "-k", 1).stderr
    assert (
        "left out 1 row with no 'price'"
        in invoke(write(CLEAN), "-k", 9, "--weight", "price").stderr
    )


@pytest.mark.slow
def test_trouble_far_into_a_file(write):
    start = "id,name\n" + "1,plain\n" * 100_000
    late = ("-k", 1, "--where", "id = 2")
    assert rows(write((start + "2,café\n").encode("cp1252")), *late)[1] == [["2", "café"]]
    for content, message in [
        (start + "2,a,b\n", r"line 100002 \(2,a,b\): the header has 2 cells and this row more"),
        (start + "2\n", "line 100002 .* this row 1"),
        (start + '2,"open\n3,b\n', "a quote is out of place"),
        ((start + "2,é\n").encode() + b"2,\xe9\n", "line 100003: byte 0xe9 is not utf-8"),
        (gzip.compress(start.encode() * 3)[:-200], "damaged gzip"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            rows(write(content), "-k", 1)
    assert "column 'id' has 'two', which is not a number" in mistake(
        "rows", write(start + "two,a\n"), *late
    )


@pytest.mark.parametrize(
    "text", ["x" * 700, '"a\n1,b\n' + "x" * 700 + '"'], ids=["plain", "quoted"]
)
@pytest.mark.thorough
def test_a_file_larger_than_duckdbs_buffer_loses_no_row(write, text):
    content = "id,text\n" + "".join(f"{i},{text}\n" for i in range(100_000))
    for saved in (content, "A long title\n\n" + content):
        found = rows(write(saved), "-k", 10**6, "--columns", "id")[1]
        assert sorted(int(i) for (i,) in found) == list(range(100_000))


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("price > 10", "13"),
        ("price = 3.25", "2"),
        ("price IS NULL", "4"),
        ("price > id * 5", "13"),
        ("price LIKE '1%' AND id > 1", "3"),
        ("code = '007' -- kept as text", "1"),
        ("\"name\" ILIKE 'z%'", "1"),
    ],
)
def test_where_sees_numbers_and_text(write, where, ids):
    assert [row[0] for row in rows(write(CLEAN), "-k", 9, "--where", where)[1]] == list(ids)


def test_decimal_commas_codes_dates_and_long_ids(write):
    path = write(
        "zip;price;day;id\n007;1,50;2025-01-02;9007199254740993\n"
        "010;1.200,5;2024-01-02;9007199254740992\n999;NA;;1\n"
    )
    for where in ("price < 2", "zip < 8", "year(day) = 2025", "id = 9007199254740993"):
        found = rows(path, "-k", 9, "--where", where, "--columns", "zip,price")
        assert found[1] == [["007", "1,50"]]
    assert rows(path, "-k", 9, "--where", "price = 1200.5")[1][0][1] == "1.200,5"


@pytest.mark.parametrize(
    ("content", "options", "flag", "expected"),
    [
        ('a,b\nx,"1,234"\n', ["--where", "b > 9"], ["--decimal", "point"], [["x", "1,234"]]),
        ("a;b,c\nx;y,z\n", [], ["--delimiter", ";"], [["x", "y,z"]]),
        ("1,a\n2,b\n", [], ["--no-header"], [["1", "a"], ["2", "b"]]),
        ("price\n1,50\n2,25\n", [], ["--delimiter", ";"], [["1,50"], ["2,25"]]),
        ("name\nSmith,J\nDoe,K\n", [], ["--skip", "1"], [["Doe", "K"]]),
        ("a,b\nx,Привет\n".encode("cp1251"), [], ["--encoding", "cp1251"], [["x", "Привет"]]),
        ('a;b\nc;d\n"Hi" I said;x\n', [], ["--quote", ""], [['"Hi" I said', "x"], ["c", "d"]]),
        ('a\tb\nc\t"d\ne\tf"\n', [], ["--quote", ""], [["c", '"d'], ["e", 'f"']]),
        ('a\tb\nc\t"d\ne\tf"\n', [], ["--quote", '"'], [["c", "d\ne\tf"]]),
        ("a,b\nc,d\ne\\,f,g\n", [], ["--escape", "\\"], [["c", "d"], ["e,f", "g"]]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(write, content, options, flag, expected):
    with pytest.raises(sqlsample.Error, match=flag[0]):
        rows(write(content), "-k", 9, *options)
    assert rows(write(content), "-k", 9, *options, *flag)[1] == expected


cells = st.text('ab ,"\n\r', max_size=5).filter(lambda cell: cell.strip(" ,"))


@given(
    table=st.lists(st.lists(cells, min_size=2, max_size=2), max_size=6),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n ,\n"]),
    size=st.integers(1, 9),
)
def test_tidying_changes_no_cell_wherever_chunks_break(table, ending, size):
    text = "".join(as_csv([row], ending="\r\n")[:-2] + ending for row in table)
    chunks = [text[i : i + size] for i in range(0, len(text), size)]
    tidy = "".join(normalize.normalized(chunks, Quoting(","), None, Counter())).translate(
        {0xFDD0: "\n", 0xFDD1: "\r"}
    )
    assert tidy == "".join(
        as_csv([row], ending="\r\n")[:-2] + "\n" * max(ending.count("\n"), 1) for row in table
    )


def test_characters_that_straddle_chunks(write, monkeypatch):
    monkeypatch.setattr(compression, "CHUNK", 64)
    table = [[str(i), "é😀" * (i % 5)] for i in range(100, 200)]
    for encoding in ("utf-8", "utf-16"):
        path = write(gzip.compress(as_csv([["a", "b"], *table]).encode(encoding)))
        assert rows(path, "-k", 999)[1] == table


def test_json_lines_keep_their_spelling_and_their_keys(write):
    lines = ['{"id":1,"v":1e5,"s":"007"}', '{"id":2,"v":2.50,"s":null,"more":{"a": [1, true]}}']
    path = write("\ufeff" + "\r\n\r\n".join(lines), "data.jsonl")
    assert sorted(invoke(path, "-k", 9, "--format", "jsonl").stdout.splitlines()) == lines
    assert rows(path, "-k", 9, "--where", "v > 10") == (
        ["id", "v", "s", "more"],
        [["1", "1e5", "007", ""]],
    )
    start = '{"id":1}\n' * 50_000
    late = rows(write(start + '{"id":2,"new":3}', "late.jsonl"), "-k", 1, "--where", "id = 2")
    assert late == (["id", "new"], [["2", "3"]])
    bad = write(start + '{"id":\n', "bad.jsonl")
    assert 'bad.jsonl, line 50001 ({"id":): not JSON' in mistake("rows", path, bad, "-k", 1)


def test_globs(write, tmp_path):
    write("x,y\n1,a\n", "part[1].csv")
    write("x,y\n9,other\n", "part1.csv")
    write(gzip.compress(b"Y;X\nb;2"), "part[2].csv.gz")
    assert rows(tmp_path / "part[1].csv", "-k", 9)[1] == [["1", "a"]]
    both = rows(tmp_path / "part[[]*", tmp_path / "part[1].csv", "-k", 9)
    assert both == (["x", "y"], [["1", "a"], ["2", "b"]])
    write("x,z\n1,a\n", "part3.csv")
    joined = invoke(tmp_path / "part[13].csv", "-k", 9)
    assert parse(joined.stdout) == (["x", "y", "z"], [["1", "", "a"], ["9", "other", ""]])
    assert "joined the files' columns by name" in joined.stderr


@pytest.fixture(params=["csv", "jsonl", "parquet", "duckdb", "sqlite", "sqlite view"])
def source(request, tmp_path):
    path, kind = tmp_path / "it's data", request.param
    query = "SELECT i - 2000 AS id, i // 4 AS g, i % 4 AS W FROM range(4000) r(i)"
    if kind == "duckdb":
        with duckdb.connect(path) as con:
            con.execute(f"CREATE TABLE Orders AS {query}")
    elif kind.startswith("sqlite"):
        with closing(sqlite3.connect(path)) as con, con:
            name = "Orders" if kind == "sqlite" else "base"
            con.execute(f"CREATE TABLE {name} (id, g, W)")
            con.executemany(f"INSERT INTO {name} VALUES (?, ?, ?)", duckdb.sql(query).fetchall())
            con.execute("CREATE VIEW IF NOT EXISTS Orders AS SELECT * FROM base")
    else:
        quoted = str(path).replace("'", "''")
        duckdb.sql(f"COPY ({query}) TO '{quoted}' (FORMAT {kind.removesuffix('l')})")
        return [path]
    return [path, "--table", "orders"]


@pytest.mark.slow
def test_every_source_takes_every_option(source):
    before = source[0].read_bytes()
    header, drawn = rows(*source, "-k", 1, "--per", "g")
    assert (header, set(Counter(g for _, g, _ in drawn).values())) == (["id", "g", "W"], {1})
    assert_uniform([w for _, _, w in drawn], "0123")
    weighted = rows(*source, "-k", 1, "--per", "G", "--weight", "w", "--columns", "w")[1]
    assert_follows([w for (w,) in weighted], {"1": 1, "2": 2, "3": 3})
    keyed = invoke(
        *source, "-k", 5, "--key", "id", "--seed", 7, "--where", "w < 9", "--columns", "id"
    )
    assert keyed.stdout.split()[1:] == list(map(str, lowest(range(-2000, 2000), 5, 7)))
    assert len(rows(*source, "-k", 7, "--where", "g < 3 AND w > 0")[1]) == 7
    assert rows(*source, "-k", 7, "--where", "g < 0") == rows(*source, "-k", 0) == (header, [])
    for option in (
        ["--per", "idd"],
        ["--columns", "idd"],
        ["--where", "idd > 1"],
        ["--where", '"idd" > 1'],
    ):
        with pytest.raises(sqlsample.Error, match="no column named 'idd'; did you mean 'id'"):
            rows(*source, "-k", 1, *option)
    assert (source[0].read_bytes(), list(source[0].parent.iterdir())) == (before, [source[0]])


def test_output_files_keep_cells_as_text(write, tmp_path):
    for name in ("out.parquet", "out.jsonl"):
        invoke(write(CLEAN), "-k", 1, "--where", "id = 1", "-o", tmp_path / name)
    assert duckdb.sql(f"FROM '{tmp_path}/out.parquet'").fetchall() == [tuple(ROWS[0])]
    assert list(json.loads((tmp_path / "out.jsonl").read_text()).values()) == ROWS[0]


@pytest.mark.slow
def test_mistakes_get_one_line_and_create_nothing(write, tmp_path):
    path = write(CLEAN)
    (tmp_path / "link.csv").symlink_to(path)
    for arguments, message in [
        ([tmp_path / "missing.db", "--table", "t"], "No such file"),
        ([tmp_path / "*.nothing"], "no file matches"),
        ([tmp_path, "--table", "t"], "--table is for"),
        ([path, "-o", tmp_path / "link.csv"], "is a source"),
        ([path, "--seed", 1, "--replace"], "replace and seed cannot be combined"),
        ([path, "--weight", "name", "-o", tmp_path / "out.csv"], "which is not a number"),
        ([path, "--where", "price >"], "syntax error"),
        ([path, "-k", -1], "k must be a whole number"),
    ]:
        assert message in mistake("rows", "-k", 1, *arguments)
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == (CLEAN, 2)


@pytest.mark.thorough
def test_a_long_scan_shows_progress_on_a_terminal_only(write):
    slow = ["rows", write("x\n1\n"), "--header", "-k", 1, "--where", "sleep_ms(1200) IS NULL"]
    assert "Sampling" in on_terminal(*slow)
    assert run(*slow) == (0, "x\n1\n", "")


def test_help_loads_nothing_heavy():
    loaded = run_python("""
        import sys
        from sqlsample.cli import cli
        cli.main(["--help"], standalone_mode=False)
        print(*sys.modules)
    """)
    assert not {"sqlalchemy", "alembic", "matplotlib", "rich", "numpy"} & set(loaded.split())
