"""The native backend on SQLite."""

from benchmarks import tables
from benchmarks.harness import Rival, Run, race, race_header

con = tables.on_sqlite()


def query(sql: str) -> Run:
    return lambda: con.execute(sql).fetchall()


def ordered(k: int, faster: float, key: str = "random()") -> Rival:
    sql = f"SELECT json_group_array(s) FROM (SELECT s FROM t ORDER BY {key} LIMIT {k})"
    return Rival(f"`ORDER BY {key}`", query(sql), faster)


race_header()
race(
    "25-byte text, k=100",
    query("SELECT RESERVOIR(s, 100) FROM t"),
    ordered(100, 1.6),
    Rival("`count(x)`", query("SELECT count(s) FROM t"), within=1.3),
    rounds=21,
)
race("k=100,000", query("SELECT RESERVOIR(s, 100000) FROM t"), ordered(100000, 3))
race(
    "1,000 groups, k=10",
    query("SELECT g, RESERVOIR(s, 10) FROM t GROUP BY g"),
    Rival(
        "the `row_number()` idiom",
        query("""SELECT g, s FROM (SELECT g, s, row_number() OVER (PARTITION BY g ORDER BY random())
                 AS n FROM t) WHERE n <= 10"""),
        3.5,
    ),
    rounds=5,
)
RANKED = "SELECT g, s, row_number() OVER (PARTITION BY {} ORDER BY random()) AS n FROM t"
for groups, key, k, faster, within in [
    ("1,000 groups", "g", 10, 15, 2),
    ("a million groups", "x * 7919 % 1000003", 1, None, None),
]:
    idiom = f"SELECT json_group_array(s) FROM ({RANKED.format(key)}) WHERE n <= {k}"
    race(
        f"`RESERVOIR_PER`, {groups}, k={k}",
        query(f"SELECT RESERVOIR_PER(rowid, {key}, {k}) FROM t"),
        Rival("the `row_number()` idiom", query(idiom), faster),
        Rival("`count(g)`", query("SELECT count(g) FROM t"), within=within),
        rounds=7,
    )
WHOLE = (
    "SELECT * FROM {0} WHERE rowid IN (SELECT value FROM json_each(RESERVOIR_ROWIDS('{0}', 100)))"
)
con.executescript("""CREATE TABLE tenfold AS SELECT t.* FROM t, (SELECT 1 FROM t LIMIT 10);
    CREATE TABLE sparse (id INTEGER PRIMARY KEY, s, x, g, w);
    INSERT INTO sparse SELECT x * 1000003, * FROM t""")
race(
    "`RESERVOIR_ROWIDS`, 100 whole rows",
    query(WHOLE.format("t")),
    Rival("`ORDER BY random()`", query("SELECT * FROM t ORDER BY random() LIMIT 100"), 300),
    rounds=21,
)
race(
    "The same of 20M rows",
    query(WHOLE.format("tenfold")),
    Rival("the same on 2M", query(WHOLE.format("t")), within=1.5),
    rounds=201,
)
race(
    "The same, with one rowid in a million used",
    query(WHOLE.format("sparse")),
    Rival("`count(x)`", query("SELECT count(x) FROM sparse"), within=1.3),
    rounds=21,
)
con.executescript("DROP TABLE tenfold; DROP TABLE sparse")
race("`RESERVOIR_ONE`", query("SELECT RESERVOIR_ONE(s) FROM t"), ordered(1, 1))
race(
    "`RESERVOIR_WEIGHTED`, k=100",
    query("SELECT RESERVOIR_WEIGHTED(s, w, 100) FROM t"),
    ordered(100, 1, "-ln(random() / 1.8446744e19 + 0.5) / w"),
)
race("`RESERVOIR_BY`, k=100", query("SELECT RESERVOIR_BY(s, x, 100) FROM t"), ordered(100, 1))
race(
    "`RESERVOIR_CHOICES`, k=100",
    query("SELECT RESERVOIR_CHOICES(s, 100) FROM t"),
    Rival("`RESERVOIR(s, 100)`", query("SELECT RESERVOIR(s, 100) FROM t"), within=1.1),
    rounds=21,
)
race(
    "`RANDOM_BY`, integer keys",
    query("SELECT count(RANDOM_BY(x, 7)) FROM t"),
    Rival("`random()`", query("SELECT count(random()) FROM t"), within=1.5),
    rounds=21,
)
con.execute("CREATE TABLE parts AS SELECT RESERVOIR(s, 100) AS a, count(s) AS n FROM t GROUP BY g")
race(
    "`RESERVOIR_MERGE` of 1,000 parts, k=100",
    query("SELECT RESERVOIR_MERGE(a, n, 100) FROM parts"),
    ordered(100, 1),
)
