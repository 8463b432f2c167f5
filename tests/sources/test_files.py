"""Plain lines, containers, untidy files and limits."""

import bz2
import gzip
import io
import json
import lzma
import os
import subprocess
import tarfile
import tempfile
import zipfile

import duckdb
import pytest
from click.testing import CliRunner

import sqlsample
from sqlsample.cli import cli
from sqlsample.sources import workspace
from sqlsample.sources.text import streaming
from sqlsample.sources.text.compression import zstd
from tests import command
from tests.databases import run_python
from tests.fairness import Biased, assert_uniform

TABLE = b"id,day,amount\n1,12/31/2023,10\n2,3/5/2024,2000\n3,11/2/2024,30\n"
WHERE = "day >= '2024-03-01' AND amount < 100"
MATCH = [("3", "11/2/2024", "30")]


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("a.csv")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lzma.compress,
        zstd.compress,
        lambda b: zipped(**{"a.csv": b, "__MACOSX/._a": b""}),
    ],
)
@pytest.mark.slow
def test_containers(read, pack):
    assert read(pack(TABLE), where=WHERE) == MATCH
    assert command.output("rows", "-k", 9, "--where", WHERE, stdin=pack(TABLE)).split()[1:] == [
        ",".join(*MATCH)
    ]
    with pytest.raises(sqlsample.Error, match="is a damaged"):
        read(pack(TABLE)[:-9])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(**{"xl/workbook.xml": b"", "a": b""}), "is an Excel workbook; save it as CSV"),
        (zipped(a=TABLE, b=TABLE), "a zip of 2 files"),
        (tarred(TABLE), "is a tar archive"),
        (b"ARROW1\0\0", "Arrow or Feather"),
        (gzip.compress(b"PAR1\x15\0"), "is a Parquet file; name it as a file of its own"),
        (b'<?xml version="1.0"?>\n<a/>', "is XML or HTML"),
        (b'{"n": 1, "results": [{"a": 1}]}', "one JSON document.*'results'"),
        (b'{\n  "results": [\n    {"a": 1}\n  ]\n}', "one JSON document.*'results'"),
        (b'[{"a": 1}, {"a": 2}', "JSON"),
    ],
    ids=range(9),
)
def test_formats_that_are_known_and_not_read(read, content, message):
    with pytest.raises(sqlsample.Error, match=message):
        read(content, "data")


def test_json_arrays(read, tmp_path):
    items = [{"day": "12/31/2023", "n": 9}, {"day": "3/5/2024", "n": 10, "more": {"a": [1]}}]
    for content in (json.dumps(items, indent=2), gzip.compress(json.dumps(items).encode())):
        assert read(content, "a.json", where="day > '2024-01-01' AND n > 9") == [
            ("3/5/2024", 10, {"a": [1]})
        ]
    assert read('[\n "red",\n 2, [3]]', "a.json") == [("red",), (2,), ([3],)]
    assert read('["red", "blue"]', "a", where="value = 'red'") == [("red",)]
    read(json.dumps(items, indent=2), "a.json")
    lines = command.output("rows", tmp_path / "a.json", "-k", 9, "--in-order", "--format", "jsonl")
    assert list(map(json.loads, lines.splitlines())) == items


LINES = {
    "words.txt": b"apple\nbanana\n\ncherry\n",
    "app.log.1": b"2024-05-01 10:00:01,123 INFO up\r\n2024-05-01 10:00:02,456 WARN slow\r\n",
    "access.log": b'1.1.1.1 - [01/May/2024:10:00:01] "GET /" 200\n\xff\0 "open\n',
    "prose.txt": b"Well, it rained.\nThen, at last, it stopped.\nSo, we left.\n",
}


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("size", ["9", "100%"])
def test_plain_lines_come_out_byte_for_byte(tmp_path, name, size):
    (tmp_path / name).write_bytes(LINES[name])
    arguments = ["rows", str(tmp_path / name), "-k", size, "--in-order"]
    assert CliRunner().invoke(cli, [*arguments, "-o", f"{tmp_path}/out.txt"]).exit_code == 0
    assert (tmp_path / "out.txt").read_bytes() == LINES[name]
    if name == "access.log":
        piped = [*command.COMMAND, "rows", "--lines", "-k", size, "--in-order"]
        assert subprocess.check_output(piped, input=LINES[name][:-1]) == LINES[name]


@pytest.mark.slow
def test_lines_are_fair(tmp_path):
    (path := tmp_path / "n.txt").write_text(
        "".join(f"{i}{' ' * (i % 3 * 300)}\n" for i in range(3000))
    )
    drawn = [int(line) for _ in range(40) for (line,) in sqlsample.rows(path, 50)]
    assert_uniform([i // 300 * 3 + i % 3 for i in drawn], range(30))
    with pytest.raises(Biased):  # as by seeking to a random byte
        assert_uniform([i % 3 for i in drawn if i % 3 or i % 9 == 0], range(3))
    assert len(sqlsample.rows(path, 4000, replace=True)) == 4000


def test_options_on_lines_and_tables_that_end_in_txt(read, tmp_path):
    assert read("b 1\nERROR 2\r\n", "a.log", where="line LIKE 'ERROR%2'") == [("ERROR 2",)]
    assert read("é\n# x\nb".encode("utf-16"), "a.txt", comment="#") == [("é",), ("b",)]
    assert (
        read(TABLE.replace(b",", b"\t"), "a.txt")[2:] == read(TABLE, "a.log", where=WHERE) == MATCH
    )
    assert read("name\nAda\n", "a.txt", where="name = 'Ada'") == read("name\nAda\n") == [("Ada",)]
    assert "took 'name' for the header; lines=True" in read.notes
    (tmp_path / "n.txt").write_text("".join(f"{i}\n" for i in range(1000)))
    assert list(sqlsample.rows(tmp_path / "n.txt", 2, seed=7)) == [("717",), ("173",)]


@pytest.mark.parametrize(
    ("extra", "advice", "options", "note", "more"),
    [
        (b"4,1/1/2024\n", "ragged='pad' or", {"ragged": "pad"}, "padded 1 row", 1),
        (
            b'4,"a\nb"\n5,1/1/2024,2,"x,y"\n',
            "ragged='skip'",
            {"ragged": "skip"},
            "skipped 2 rows",
            0,
        ),
        (b'# it is,"odd\n#\n', "quote|comment='#'", {"comment": "#"}, "skipped 2 lines", 0),
        (b"// checked\n", "comment='//'", {"comment": "//"}, "skipped 1 line", 0),
    ],
)
def test_untidy_rows_stop_unless_asked_and_are_counted(read, extra, advice, options, note, more):
    for content in (TABLE + extra, TABLE.replace(b"3,11", extra + b"3,11")):
        with pytest.raises(sqlsample.Error, match=advice):
            read(content)
        assert read(content, where=WHERE, **options) == MATCH
        assert (len(read(content, **options)), note in read.notes) == (3 + more, True)


@pytest.mark.parametrize(
    "content",
    [
        b"sep=;\r\n" + TABLE.replace(b",", b";"),
        TABLE.replace(b"0\n", b"0,\n"),
        b"# exported by hand, twice, today\n" + TABLE,
        b"Sales\nNorth,South,2024 so far\n" + TABLE,
        b"Sales, by day, by hand\n" + TABLE,
    ],
    ids=["sep", "spare cell", "comment", "second title", "wide title"],
)
def test_the_header_is_found(read, content):
    assert (read(content, where=WHERE), read.columns) == (MATCH, ["id", "day", "amount"])


def test_headers_that_look_odd_are_kept(read):
    assert (read("#id,n\na,1\nb,2\n"), read.columns) == ([("a", "1"), ("b", "2")], ["#id", "n"])
    assert read("a,b,c\n1,2\n3,4\n5,6,7\n", ragged="pad")[0] == ("1", "2", None)
    with pytest.raises(sqlsample.Error, match="comment='#'"):
        read("# names, towns\nname,town\nAda,Oslo\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("size", [{"k": 9}, {"fraction": 1}])
def test_empty_rows_are_counted(tmp_path, pack, size):
    (path := tmp_path / "t").write_bytes(pack(b"a,b\nx,1\n,\n\n,\nx,2\n"))
    drawn = sqlsample.rows(path, **size)
    assert (len(drawn), drawn.notes) == (2, ["left out 2 rows with only empty cells"])


def test_keys_are_found_as_far_in_as_the_docs_say(read):
    lines = [json.dumps({"text": "x" * 3000})] * 1999 + ['{"late": 1}'] * 2
    assert read("\n".join(lines), "t.jsonl", where="late = 1", columns="late") == [(1,), (1,)]


@pytest.mark.parametrize(
    ("build", "name", "message"),
    [
        (
            lambda: "a,b\n1,x\n2," + "x" * 9_000_000 + "\n",
            "t.csv",
            "a row is longer than 8,000,000",
        ),
        (lambda: "x" * 11_000_000, "t.txt", "a row is longer than 8,000,000"),
        (lambda: '{"a": "%s"}\n' % ("x" * 11_000_000), "t.jsonl", "a row is longer than 8,000,000"),
        (lambda: 'a,b\n1,x\n2,"open\n3,y\n', "t.csv", r'line 3 \(2,"open\): a quote'),
        (lambda: ",".join(["c"] * 100_001) + "\n", "t.csv", "more than 100,000 columns"),
        (lambda: '{"a":' * 501 + "1" + "}" * 501 + "\n", "t.jsonl", "nested more than 500 deep"),
    ],
    ids=range(6),
)
def test_past_a_limit_the_true_cause_is_named(read, build, name, message):
    with pytest.raises(sqlsample.Error, match=message):
        read(build(), name)


@pytest.mark.thorough
def test_a_very_wide_file_under_a_memory_cap(tmp_path):
    cells = ",".join(map(str, range(3, 20_000)))
    header = ",".join(f"c{i}" for i in range(20_000))
    (tmp_path / "wide.csv").write_text(
        header + "".join(f'\n{i},"a\n""{i}",,{cells}' for i in range(20))
    )
    code = """
        import resource, sys, sqlsample
        sqlsample.rows(sys.argv[1], 0, columns="c0")
        size = next(int(l.split()[1]) for l in open("/proc/self/status") if l.startswith("VmData"))
        resource.setrlimit(resource.RLIMIT_DATA, [(size + 300_000) * 1024] * 2)
        [row] = sqlsample.rows(sys.argv[1], 3, where="c0 > 18 AND c1 LIKE 'a%'", weight="c19999")
        print(len(row), row[:4])
    """
    assert run_python(code, tmp_path / "wide.csv") == str(20_000) + " " + str(
        ("19", 'a\n"19', None, "3")
    )


def test_manners(tmp_path):
    assert "..." not in command.output("--help").partition("Commands:")[2]
    odd_numbers = "SELECT 'nan'::DOUBLE AS x, ['inf'::DOUBLE] AS y, 'NaN' AS z"
    duckdb.sql(f"COPY ({odd_numbers}) TO '{tmp_path}/t.parquet'")
    assert (
        command.output("rows", tmp_path, "-k", 1, "--format", "jsonl")
        == '{"x":null,"y":[null],"z":"NaN"}\n'
    )
    (tmp_path / "empty.jsonl").touch()
    assert "has no rows" in command.mistake(
        "rows", tmp_path / "empty.jsonl", "-k", 1, "-o", tmp_path / "e.parquet"
    )


def test_where_pipes_have_no_paths(read, tmp_path, monkeypatch):
    """As on Windows, the text goes through a temporary file, which is removed."""
    monkeypatch.setattr(streaming, "_pipes_have_paths", lambda: False)
    monkeypatch.setattr(os, "pipe", None)
    (scratch := tmp_path / "scratch").mkdir()
    workspace.connect()  # its own folder lasts as long as the process
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for content in (lzma.compress(TABLE), TABLE.decode().encode("utf-16"), zipped(a=TABLE)):
        assert read(content, where=WHERE) == MATCH
    with pytest.raises(sqlsample.Error, match="damaged"):
        read(lzma.compress(TABLE * 50_000)[:-20])
    assert list(scratch.iterdir()) == []
