"""Tables that other programs wrote come back cell for cell, or are refused with the true cause."""

import csv
import gzip
import json
import os
from random import Random

import duckdb
import pandas as pd
import polars as pl
import pytest

import sqlsample
from sqlsample.sources.text import compression, delimited
from tests.sources.test_text import invoke

TABLES = int(os.environ.get("SQLSAMPLE_TABLES", 6))
PIECES = ["a", "Zoë", "007", "1.50", " ", ",", ";", "\t", '"', '""', "\n", "\r\n", "\\", "#", "NA"]
NAMES = ["id", "text", "more text"]


def by_python(**dialect):
    def write(path, table):
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, **dialect).writerows([NAMES, *table])

    return write


def by_pandas(**options):
    return lambda path, table: pd.DataFrame(table, columns=NAMES).to_csv(path, **options)


def by_polars(**options):
    schema = dict(zip(NAMES, (pl.Int64, pl.String, pl.String), strict=True))
    return lambda path, table: pl.DataFrame(table, schema, orient="row").write_csv(path, **options)


def by_duckdb(options):
    def write(path, table):
        with duckdb.connect() as con:
            con.execute('CREATE TABLE t (id INT, text TEXT, "more text" TEXT)')
            con.executemany("INSERT INTO t VALUES (?, ?, ?)", table)
            con.execute(f"COPY t TO '{path}' (FORMAT csv, {options})")

    return write


# Each with what it writes for NULL and for '', as they come back, and the pieces it cannot write.
AS_NULL, AS_EMPTY, KEPT = (None, None), ("", ""), (None, "")
WRITERS = {
    "python": (by_python(), AS_NULL, []),
    "python tabs": (by_python(dialect="excel-tab"), AS_NULL, []),
    "python unix": (by_python(dialect="unix"), AS_EMPTY, []),
    "python text": (by_python(quoting=csv.QUOTE_NONNUMERIC, delimiter="|"), AS_EMPTY, []),
    "python escapes": (by_python(doublequote=False, escapechar="\\"), AS_NULL, []),
    "python no quotes": (by_python(quoting=csv.QUOTE_NONE, escapechar="\\"), AS_NULL, []),
    "pandas": (by_pandas(), AS_NULL, []),
    "pandas semicolons": (by_pandas(index=False, sep=";", encoding="utf-8-sig"), AS_NULL, []),
    "pandas utf-16": (by_pandas(index=False, sep="\t", encoding="utf-16"), AS_NULL, []),
    "polars": (by_polars(), KEPT, []),
    "polars tabs": (by_polars(separator="\t", line_terminator="\r\n"), KEPT, []),
    "polars never": (by_polars(separator="\t", quote_style="never"), AS_NULL, ["\t", "\n", "\r\n"]),
    "duckdb": (by_duckdb("HEADER"), KEPT, []),
    "duckdb forced": (by_duckdb("FORCE_QUOTE *, DELIMITER ';'"), KEPT, []),
    "duckdb escapes": (by_duckdb("FORCE_QUOTE *, ESCAPE '\\'"), KEPT, []),
}
#: What the text itself may leave open: the option that then has to be named, and its true value.
SETTLED_BY = {
    "python escapes": {"escape": "\\"},
    "python no quotes": {"escape": "\\"},
    "duckdb escapes": {"escape": "\\"},
    "polars never": {"quote": ""},
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "way", ["direct", *(pytest.param(way, marks=pytest.mark.slow) for way in ("gzip", "wide"))]
)
def test_generated_tables(writer, way, tmp_path, monkeypatch):
    (write, (null, empty), unwritable), rng = WRITERS[writer], Random(writer + way)
    monkeypatch.setattr(delimited, "WIDE", 1 if way == "wide" else delimited.WIDE)
    path, settled = tmp_path / "table", SETTLED_BY.get(writer, {})
    for _ in range(TABLES):
        pieces = rng.sample([piece for piece in PIECES if piece not in unwritable], 4)

        def cell(pieces=pieces):
            return rng.choice([None, *["".join(rng.choices(pieces, k=rng.randrange(4)))] * 5])

        table = [(i + 10, cell(), cell()) for i in range(rng.randint(1, 8))]
        write(path, table)
        text = path.read_bytes()
        if way == "gzip":
            path.write_bytes(gzip.compress(text))
        expected = [
            (str(i), *({None: null, "": empty}.get(c, c) for c in row)) for i, *row in table
        ]

        def sample(text=text, /, **options):
            drawn = sqlsample.rows(path, 99, in_order=True, **options)
            assert drawn.columns[-3:] == NAMES, text
            return [row[-3:] for row in drawn]

        try:
            found = sample()
        except sqlsample.Error as error:
            named = settled or {"quote": '"'}
            assert f"{next(iter(named))}=" in str(error), text
            found = sample(**named)
        if found != expected and settled and is_also_standard(text, writer):
            found = sample(**settled)
        assert found == expected, text
        for number, row in enumerate(expected[:2]):
            where = "text IS NOT DISTINCT FROM ? AND id = ?"
            options = {"where": where, "parameters": [row[1], 10 + number], "text": "text"}
            if row[1] and not row[1].startswith(" "):
                assert sample(**options, **(settled or {"quote": '"'})) == [row], text


def is_also_standard(text, writer):
    """Whether a writer of standard CSV could have made these bytes, so that nothing can tell."""
    delimiter = "\t" if "never" in writer else ","
    lines = text.decode().splitlines(keepends=True)
    if "never" in writer:
        cells = [cell.strip(" ") for line in lines for cell in line.rstrip("\n").split("\t")]
        inside = (c[1:-1] if c[:1] == '"' == c[1:][-1:] else c.replace('"', ' " ') for c in cells)
        return not any('"' in cell.replace('""', "") for cell in inside)
    rows = list(csv.reader(lines, delimiter=delimiter))
    return b'\\"' not in text.replace(b"\\\\", b"") and {
        len(row) for row in rows if "".join(row).strip()
    } == {3}


START = "id,name,note\n" + "1,Ann,\n" * 120_000


@pytest.mark.parametrize("start", ['id,name,note\n1,"A\nn",\n', START], ids=["early", "late"])
@pytest.mark.parametrize("quoted", ["", '2,"",""\n'])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.slow
def test_an_empty_cell_too_many_stops_the_run(read, start, quoted, pack):
    text = start + quoted + "3,Doe, Jo,\n4,Cy,x\n"
    line = text.count("\n") - 1
    with pytest.raises(sqlsample.Error, match=rf"data.csv, line {line} \(3,Doe, Jo,\): the header"):
        read(pack(text.encode()))
    later = {"content": pack(text.encode()), "where": "id > 1"}
    kept = [("2", "", "")] * bool(quoted)
    assert read(**later, ragged="skip") == [*kept, ("4", "Cy", "x")]
    assert read(**later, ragged="pad")[-2] == ("3", "Doe", " Jo")
    assert "dropped the empty extra cells of 1 row" in read.notes


def test_the_empty_string_is_not_null(read, tmp_path):
    text = 'id,name\n1,""\n2,\n3,"a,"",b"\n'
    for content in (text, gzip.compress(text.encode())):
        assert read(content) == [("1", ""), ("2", None), ("3", 'a,",b')]
        assert read(content, where="name IS NULL") == [("2", None)]
        assert invoke(tmp_path / "data.csv", "-k", 9, "--in-order").stdout == text
        assert len(read(content, key="name")) == 1
    assert read(START + '2,"",\n', where="id = 2") == [("2", "", None)]
    assert read('name\n""\n\nAda\n') == [("",), ("Ada",)]


def test_quotes_in_tsv(read, tmp_path):
    text = 'id\titem\n1\t36" screen\n2\t"Up"\n3\t"Hi" I said\n'
    assert [row[1] for row in read(text)] == ['36" screen', '"Up"', '"Hi" I said']
    assert "read quotes as plain text" in read.notes
    arguments = [tmp_path / "data.csv", "-k", 9, "--in-order", "--format"]
    assert invoke(*arguments, "tsv").stdout == text
    assert invoke(*arguments, "csv").stdout.splitlines()[1] == '1,"36"" screen"'
    late = "id\ttext\n" + "1\tplain\n" * 90_000 + '2\t"so it begins\n3\tand ends"\n'
    with pytest.raises(sqlsample.Error, match=r"line 90002 .* would join 2 lines.*quote=''"):
        read(late)


def test_escapes_that_straddle_chunks(read, monkeypatch):
    monkeypatch.setattr(compression, "CHUNK", 7)
    text = "id,text\n" + "".join(f'{i},"{"x" * i}\\\\\\"\\\\"\n' for i in range(9))
    assert read(text) == [(str(i), "x" * i + '\\"\\') for i in range(9)]
    assert "read a backslash before a quote as an escape" in read.notes


@pytest.mark.parametrize("gap", [" ", "   "])
@pytest.mark.parametrize("options", [{}, {"ragged": "skip"}])
def test_spaces_around_quoted_cells(read, gap, options):
    text = f'id,{gap}"the, name"\n1,{gap}"Doe, Jo"{gap}\n2,{gap}"Al"\n3," a, ""b"" "\n'
    assert read(text, **options) == [("1", "Doe, Jo"), ("2", "Al"), ("3", ' a, "b" ')]
    assert read.columns == ["id", "the, name"]


@pytest.mark.parametrize(
    ("text", "columns", "last"),
    [
        ('"x" "y"\n"1" 5 "a b"\n"2" NA "say \\"hi\\""\n', ["", "x", "y"], ("2", "NA", 'say "hi"')),
        ('"x" "y"\n5 "a"\n6 "b"\n', ["x", "y"], ("6", "b")),
        ('"x"\n"1" 5\n"2" 6\n', ["", "x"], ("2", "6")),
        ('"x","y"\n"ann","a","b"\n"bob","c","d"\n', ["", "x", "y"], ("bob", "c", "d")),
        ("ctrl\ttreat\ngeneA\t5\t6\ngeneB\t7\t8\n", ["", "ctrl", "treat"], ("geneB", "7", "8")),
        ('"","x"\n"1","a"\n"2","b"\n', ["", "x"], ("2", "b")),
        (",0,1\n0,5,6\n1,7,8\n", ["", "0", "1"], ("1", "7", "8")),
        (",text\n17,a\n4,b\n", ["", "text"], ("4", "b")),
        (",,n\na,x,1\nb,y,2\n", ["", "", "n"], ("b", "y", "2")),
        ("Staff list,,\n,All offices,\na,b,c\nd,e,f\ng,h,i\n", ["a", "b", "c"], ("g", "h", "i")),
        (",Staff,,\nFrom,May,,\na,b,c,n\nd,e,f,1\ng,h,i,2\n", list("abcn"), ("g", "h", "i", "2")),
    ],
)
def test_headers_of_r_pandas_and_spreadsheets(read, text, columns, last):
    assert (read(text)[1:], read.columns) == ([last], columns)


@pytest.mark.parametrize(
    "cells", [("2024-01-01", "5 Jan 2024"), ("9:30", "10:15"), ("true", "FALSE")]
)
def test_a_first_row_that_is_typed_as_the_rest_is_no_header(read, cells):
    with pytest.raises(sqlsample.Error, match="looks like data"):
        read("{},login\n{},logout\n".format(*cells))
    assert (len(read("when,what\n{},login\n{},logout\n".format(*cells))), read.notes) == (2, "")


def test_a_header_that_could_be_data_is_announced(read):
    assert read("Ada,Oslo\nBo,Alta\n") == [("Bo", "Alta")]
    assert "took 'Ada,Oslo' for the header; header=False keeps it as a row" in read.notes
    assert (read("Ada,Oslo\nBo,Alta\n", header=True), read.notes) == ([("Bo", "Alta")], "")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_table_as_one_json_document_is_refused(read, orient, indent):
    frame = pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})
    for text in (frame.to_json(orient=orient, indent=indent), json.dumps(frame.to_dict("list"))):
        with pytest.raises(sqlsample.Error, match="is one JSON document"):
            read(text, "a.json")


@pytest.mark.parametrize(
    "items",
    [
        [{"t": "cut \ud83d"}, {"t": "\ude00 \U0001f600 \\ud83d"}, {"t": ["\ud83d\ud83d"]}],
        [[1, "a"], ["b", [2]]],
        [["a", "b"], ["c"]],
        ["a", 1.5, None],
    ],
)
def test_json_lines_of_any_value(read, tmp_path, items):
    text = "".join(json.dumps(item) + "\n" for item in items)
    expected = [(item["t"] if isinstance(item, dict) else item,) for item in items]
    assert read(text, "a.jsonl") == read(gzip.compress(text.encode()), "a.jsonl.gz") == expected
    drawn = sqlsample.rows(tmp_path / "a.jsonl", 9)
    assert len(drawn.to_arrow()) == len(drawn.to_polars()) == len(drawn.to_pandas()) == len(items)
    assert invoke(tmp_path / "a.jsonl", "-k", 9, "-o", tmp_path / "out.parquet").exit_code == 0


def test_the_empty_lines_of_one_column_are_counted(read):
    for content in (b"a\n1\n\n2\n", gzip.compress(b"a\n1\n\n2\n")):
        assert read(content, header=True) == [("1",), ("2",)]
        assert read.notes == "left out 1 row with only empty cells"


def test_keys_that_differ_in_case_keep_their_names(tmp_path):
    (path := tmp_path / "t.jsonl").write_text(line := '{"id":1,"ID":2}\n')
    assert invoke(path, "-k", 1, "--format", "jsonl").stdout == line
    assert sqlsample.rows(path, 1).to_arrow().column_names == ["id", "ID"]
