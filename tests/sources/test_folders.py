"""Which files a folder or a glob means, and the columns that folders add."""

import os
from pathlib import Path

import duckdb
import pytest

import sqlsample


@pytest.fixture(autouse=True)
def _in_a_folder_that_looks_like_a_partition(tmp_path, monkeypatch):
    (tmp_path / "lr=0.1").mkdir()
    monkeypatch.chdir(tmp_path / "lr=0.1")


def write(*names, form="csv"):
    """Each file has one row, which names it."""
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        settings = f"FORMAT {form}, USE_TMP_FILE false"
        duckdb.execute(f"COPY (SELECT $1 AS file, 1 AS n) TO './{name}' ({settings})", [name])


def read(source, **options):
    drawn = sqlsample.rows(source, 99, in_order=True, **options)
    read.notes, read.columns = " | ".join(drawn.notes), drawn.columns
    return [row[0] for row in drawn]


@pytest.mark.parametrize(
    ("form", "data"),
    [
        ("csv", ["t/a.csv", "t/b.CSV.gz", "t/c.csv.1", "t/deep/part-0001", "t/e.txt"]),
        ("parquet", ["t/000000_0", "t/a.parquet", "t/b.pq", "t/deep/c.snappy.parquet"]),
        ("json", ["t/a.jsonl", "t/b.json", "t/deep/c.ndjson"]),
    ],
)
@pytest.mark.parametrize("source", ["t", "t/**", "t/**/*"])
def test_every_data_file_and_nothing_else(form, data, source):
    copies = ["t/a.csv.bak", "t/a.parquet.tmp", "t/_temporary/0/x.parquet", "t/a.csv~"]
    write(*data, *copies, form=form)
    for name in ("README", "notes.txt", "_SUCCESS", "manifest.json"):
        Path("t", name).write_text('{"about": "this"}\n')
    assert read(source) == data
    for name in ("a.csv.bak", "a.parquet.tmp", "_temporary", "README", "notes.txt", "manifest"):
        assert name in read.notes


def test_what_a_glob_spells_out_is_read():
    write("t/a.csv", "t/_b.csv", "t/a.csv.bak", "t/old/c.csv")
    assert (read("t/*.csv"), read.notes) == (["t/_b.csv", "t/a.csv"], "")
    assert read("t/*.bak") == ["t/a.csv.bak"]
    assert (read("t/*"), f"t{os.sep}old{os.sep}" in read.notes) == (["t/a.csv"], True)
    assert read("t/o*") == ["t/old/c.csv"]
    assert (read(["t", "t/_b.csv"])[-1], "_b.csv" in read.notes) == ("t/_b.csv", False)


def test_links_are_followed_once():
    write("t/a.csv", "t/z/b.csv", "elsewhere/c.csv", "beside.csv")
    links = {"t/linked": "../elsewhere", "t/again": "z", "t/z/up": "../..", "t/gone.csv": "nowhere"}
    for link, target in links.items():
        os.symlink(target, link)
    assert read("t") == ["t/a.csv", "elsewhere/c.csv", "t/z/b.csv"]
    assert "gone.csv" in read.notes


def test_a_folder_with_no_data_or_with_two_kinds():
    write("t/README.md")
    with pytest.raises(sqlsample.Error, match=r"no files to read; left out t.README\.md"):
        read("t")
    write("t/a.csv")
    write("t/b.parquet", form="parquet")
    with pytest.raises(sqlsample.Error, match=r"include t.a\.csv and t.b\.parquet; choose"):
        read("t")


@pytest.mark.parametrize(
    "form",
    [
        "parquet",
        "csv",
        "csv, COMPRESSION gzip",
        "json",
        "json, COMPRESSION gzip",
        "json, ARRAY, COMPRESSION gzip",
    ],
)
def test_partitions_come_from_below_what_was_typed(form):
    names = [f"run=7/n=2/year={y}/s={s}/x" for y, s in [(2023, "a%2Fb"), (2024, "NULL")]]
    write(*names, form=form)
    for source in ("run=7", "run=7/*/*/*/x", "run=7/n=2/year=*", os.path.abspath("run=7"), names):
        drawn = sqlsample.rows(source, 9, in_order=True)
        assert drawn.columns == ["file", "n", "s", "year"]  # the stored n wins
        assert [(int(n), s, int(year)) for _, n, s, year in drawn] == [
            (1, "a/b", 2023),
            (1, None, 2024),
        ]
        assert read(source, where="year > 2023") == names[1:]
    assert (read(names[0]), read.columns) == (names[:1], ["file", "n"])
    assert read(names[0], where="run = 7") == names[:1]


@pytest.mark.parametrize("form", ["parquet", "csv", "json"])
def test_partitions_compare_as_numbers_and_come_out_as_written(form):
    names = [f"t/month={month}/rate={rate}/x" for month, rate in [("02", "10.5"), ("10", "9.5")]]
    write(*names, form=form)
    for where in ("month > 2", "month > '2'", "month = 10 AND n = 1", "rate < 10", "month > n + 1"):
        assert read("t", where=where) == names[1:]
    for where in ("month = 2", "month = '02'", "month LIKE '0%'", "month IN (1, 2)"):
        assert list(sqlsample.rows("t", 9, where=where, columns="month,rate")) == [("02", "10.5")]


@pytest.mark.parametrize(
    ("mark", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/1.metadata.json", "Iceberg"),
        (".hoodie/p", "Hudi"),
    ],
)
def test_a_table_format_is_not_read_as_plain_parquet(mark, name):
    write("lake/t/data/y=1/a.parquet", f"lake/t/{mark}", form="parquet")
    os.symlink("lake/t/data", "link")
    for source in ("lake", "lake/t", "lake/t/data/y=1", "lake/**/*.parquet", "link"):
        with pytest.raises(sqlsample.Error, match=f"{name} table, whose files include deleted"):
            read(source)
    assert (len(read("link/y=1/a.parquet")), f"{name} table" in read.notes) == (1, True)


def test_a_url_is_refused_as_one_and_its_password_is_not_shown():
    with pytest.raises(sqlsample.Error, match=r"^s3://bucket/a\.csv is a URL"):
        read("s3://me:secret@bucket/a.csv?token=secret")
