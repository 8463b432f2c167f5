"""A small shop with skewed data, and a seeded generator of statements about it."""

import random
from dataclasses import dataclass, field

import sqlalchemy as sa
import sqlglot

from tests.planning import insert, run

#: Older releases cannot parse it, and the planner then refuses the statement.
ALL = "ALL " if sqlglot.__version_tuple__ >= (30, 41) else ""
metadata = sa.MetaData()


def _table(name, **columns):
    return sa.Table(name, metadata, *(sa.Column(c, type_) for c, type_ in columns.items()))


INTEGER, REAL, TEXT = sa.Integer, sa.Double, sa.Text
customers = _table("customers", id=INTEGER, region=TEXT, age=INTEGER)
orders = _table("orders", id=INTEGER, customer=INTEGER, day=INTEGER, total=REAL, status=TEXT)
lines = _table("lines", order_id=INTEGER, product=INTEGER, quantity=INTEGER)
products = _table("products", id=INTEGER, price=REAL, kind=TEXT)


def _unit(salt):
    """Between 0 and 1, and the same on both engines."""
    return f"(((x * x % 99991 * {salt} + x * 7919) % 10007 + 0.5) / 10007.0)"


def _whole(sql):
    return f"CAST(round({sql}) AS INTEGER)"


def add_orders(engine, start, count, size):
    """A fifth are a guest's, and totals have a long tail."""
    buyer = _whole(f"{_unit(31)} * {_unit(37)} * {size // 5}")
    status = f"CASE WHEN {_unit(3)} < 0.8 THEN 'paid' WHEN x % 3 = 0 THEN 'Open' ELSE 'open' END"
    insert(
        engine,
        count,
        "orders",
        f"""x + {start}, CASE WHEN x % 5 = 0 THEN 0 WHEN x % 47 > 0 THEN {buyer} END,
        {_whole(f"(x + {start}) * 100.0 / {size}")},
        CASE WHEN x % 31 > 0 THEN 10 / (0.03 + {_unit(11)}) END, {status}""",
    )


def build(engine, size):
    """`size` orders. No table declares a key."""
    for table in metadata.tables.values():
        definition = str(sa.schema.CreateTable(table))
        run(engine, definition.replace("status TEXT", "status TEXT COLLATE NOCASE"))
    region = "CASE WHEN x % 10 < 6 THEN 'north' WHEN x % 10 < 9 THEN 'south' END"
    insert(engine, size // 5, "customers", f"x, {region}, {_whole(f'18 + 60 * {_unit(5)}')}")
    add_orders(engine, 0, size, size)
    product = _whole(f"{_unit(17)} * {_unit(19)} * 39")
    insert(engine, 2 * size, "lines", f"{_whole(f'{_unit(13)} * {size}')}, {product}, 1 + x % 7")
    insert(engine, 40, "products", "x, 5 + x * x / 8.0, CASE WHEN x % 3 = 0 THEN 'a' ELSE 'b' END")


@dataclass
class Statement:
    kind: str
    stmt: object
    parameters: object = None
    #: Whether it is for estimate(), and how many of its first columns are group keys.
    has_aggregates: bool = False
    keys: int = 0
    is_ordered: bool = False


@dataclass
class Source:
    """A FROM clause, and the columns that can be used with it."""

    kind: str
    sql: str
    numbers: list
    groups: list
    prefix: str = ""
    where: list = field(default_factory=list)


def _source(rng):
    alone = ["day", "total", "orders.customer"], ["status", "day % 7", "total > 50"]
    buyers = ["o.day", "total", "c.age"], ["region", "o.status", "c.age > 40"]
    goods = ["quantity", "quantity * price", "p.price"], ["kind", "l.quantity"]
    left = rng.choice(["LEFT", "LEFT OUTER"])
    return rng.choice(
        [
            Source("table", "orders", *alone),
            Source("table", "main.orders", ["main.orders.day", '"Total"'], ["ORDERS.status"]),
            Source("table", '"orders" /* all; of ? them */ AS o', ["o.day", "total"], ["o.status"]),
            Source("join", "orders o JOIN customers c ON c.id = o.customer", *buyers),
            Source("join", "customers c, orders o", *buyers, where=["o.customer = c.id"]),
            Source("join", f"orders o {left} JOIN customers c ON c.id = customer", *buyers),
            Source("join", "lines l INNER JOIN products AS p ON (p.id = l.product)", *goods),
            Source(
                "join",
                "customers c JOIN (orders o JOIN lines l ON order_id = o.id) ON c.id = customer",
                [*buyers[0], "quantity"],
                buyers[1],
            ),
            Source(
                "join",
                "orders o JOIN (SELECT id AS customer, age, region FROM customers) c "
                "USING (customer)",
                *buyers,
            ),
            Source(
                "fan-out", "orders o JOIN products p ON p.id < o.day % 5", buyers[0][:2], ["kind"]
            ),
            Source(
                "fan-out",
                "orders o LEFT JOIN lines l ON o.id = l.order_id",
                goods[0][:1],
                ["status"],
            ),
            Source("fan-out", "customers c LEFT JOIN orders o ON c.id = o.customer", *buyers),
            Source(
                "join",
                "orders a JOIN orders b ON b.id = a.id + 1",
                ["a.total", "b.day"],
                ["b.status"],
            ),
            Source("derived", "(SELECT * FROM orders WHERE day > 9) AS orders", *alone),
            Source(
                "derived",
                "(SELECT d, t, s FROM "
                "(SELECT day d, total * 2 AS t, lower(status) s FROM orders) i) x",
                ["d", "x.t"],
                ["s"],
            ),
            Source(
                "derived",
                "(SELECT o.*, c.age FROM orders o JOIN customers c ON c.id = customer) AS x",
                ["total", "age"],
                ["x.status"],
            ),
            Source(
                "derived",
                "orders o JOIN (SELECT customer, count(*) AS n FROM orders GROUP BY 1) AS m "
                "ON m.customer = o.customer",
                ["total", "day", "n"],
                ["status", "n > 5"],
            ),
            Source(
                "derived",
                "paid o JOIN customers c ON c.id = o.customer",
                *buyers,
                prefix="WITH paid AS (SELECT customer, day, total, status "
                "FROM orders WHERE day <> 5)",
            ),
            Source(
                "derived",
                "b",
                ["d", "t"],
                ["d % 3"],
                prefix="WITH a(d, t) AS (SELECT day, total FROM orders), b AS (SELECT a.* FROM a)",
            ),
            Source("other", "(SELECT DISTINCT day, status FROM orders) x", ["day"], ["status"]),
            Source("other", "(SELECT * FROM orders ORDER BY id LIMIT 40) orders", *alone),
            Source("other", "(SELECT avg(day) AS day, 1 AS g FROM orders) x", ["day"], ["g"]),
            Source("other", "orders o FULL JOIN customers c ON c.id = o.customer", *buyers),
            Source("other", "orders o RIGHT JOIN customers c ON c.id = o.customer", *buyers),
            Source(
                "other",
                "(SELECT day, rank() OVER (ORDER BY total) AS r FROM orders) x",
                ["r", "day"],
                ["day % 2"],
            ),
        ]
    )


def as_text(rng: random.Random, engine: str) -> Statement:
    source, style = _source(rng), rng.choice(["literal", "?", "named"])
    values = []

    def value(number):
        values.append(number)
        name = f"{':' if engine == 'sqlite' else '$'}v{len(values)}"
        return {"literal": str(number), "?": "?", "named": name}[style]

    def condition(depth=0):
        x, chance = rng.choice(source.numbers), rng.random()
        if chance < 0.2 and depth < 2:
            return f"({condition(depth + 1)} {rng.choice(['or', 'AND'])} {condition(depth + 1)})"
        return rng.choice(
            [
                lambda: f"{x} > {value(rng.randrange(45))}",
                lambda: (
                    f"{x} BETWEEN {value(rng.randrange(20))} AND {value(rng.randrange(25, 90))}"
                ),
                lambda: f"{x} IS NOT NULL",
                lambda: f"NOT {x} IN ({value(3)}, 20, 30)",
                lambda: f"{x} < (SELECT avg(total) FROM orders)",
                lambda: f"{x} NOT IN (SELECT id FROM products WHERE kind = 'a')",
                lambda: f"CASE WHEN {x} > 2 AND {x} < {value(70)} THEN 1 ELSE 0 END = 1",
                lambda: f"{x} IS DISTINCT FROM 4 -- not 4; or ?\n",
            ]
        )()

    def measure():
        x, y = rng.choice(source.numbers), rng.choice(source.numbers)
        return rng.choice(
            [
                lambda: ("count", rng.choice(["count(*)", "COUNT(1)", f"count({x})"])),
                lambda: ("count", f"count(*) FILTER (WHERE {condition()})"),
                lambda: ("sum", rng.choice([f"sum({x})", f"sum({ALL}{x})"])),
                lambda: ("sum", f"Sum(CASE WHEN {condition()} THEN {x} ELSE 0 END) / 7.0"),
                lambda: ("mean", f"avg({x})"),
                lambda: ("mean", f"avg({x} + 1) FILTER (WHERE {condition()})"),
                lambda: ("ratio", f"100.0 * sum({x}) / nullif(sum({y}), 0)"),
                lambda: ("ratio", f"CAST(count({x}) AS DOUBLE) / nullif(count(*), 0)"),
            ]
        )()

    group, shape = rng.choice(source.groups), rng.choice(["rows", "groups", "all", "by", "by"])
    statement, tail = Statement(shape, None), ""
    if shape == "rows":
        columns = rng.choice(
            ["*", "1", f"{group} AS g", f"abs({source.numbers[0]}), 2", "count(*)"]
        )
        tail = rng.choice(["", "", "ORDER BY 1", "LIMIT 50", "LIMIT 100000 OFFSET 20"])
    elif shape == "groups":
        columns, tail = rng.choice(
            [
                (f"DISTINCT {group}", ""),
                (f"distinct({source.numbers[0]}), {group} g", ""),
                ("DISTINCT *", ""),
                (f"{group} AS g, max({source.numbers[0]})", "GROUP BY g"),
                ("count(*)", f"GROUP BY {group}, {source.numbers[0]}"),
                (group, "GROUP BY 1 HAVING count(*) > 30"),
            ]
        )
    else:
        statement.kind, sql = measure()
        statement.has_aggregates, columns = True, f"{sql} AS m"
        if shape == "by":
            order = rng.choice(["", "ORDER BY g DESC", "ORDER BY m DESC, 1 LIMIT 2", "order by 1"])
            columns, statement.keys, statement.is_ordered = f"{group} AS g, {columns}", 1, order
            tail = f"GROUP BY {rng.choice(['g', '1', group])} {order}"
    conditions = [*source.where, *(condition() for _ in range(rng.randrange(3)))]
    where = f"WHERE {' AND '.join(conditions)}" if conditions else ""
    statement.kind = f"{source.kind} {statement.kind}"
    statement.stmt = f"{source.prefix} SELECT {columns}\nFROM {source.sql} {where} {tail}"
    statement.stmt += rng.choice(["", ";", " -- the end"])
    named = {f"v{i}": each for i, each in enumerate(values, 1)}
    statement.parameters = {"literal": (), "?": tuple(values), "named": named}[style]
    return statement


def as_select(rng: random.Random, engine: str) -> Statement:
    kind, o = rng.choice(
        [
            ("table", orders),
            ("table", orders.alias()),
            ("derived", sa.select(orders).where(orders.c.day != 7).subquery()),
            ("derived", sa.select(orders).where(orders.c.status.in_(["paid", "open"])).cte()),
        ]
    )
    source, numbers, groups = o, [o.c.day, o.c.total], [o.c.status, o.c.total > 50]
    if rng.random() < 0.4:
        kind = "join"
        source = o.join(customers, customers.c.id == o.c.customer, isouter=rng.random() < 0.3)
        numbers.append(customers.c.age)
        groups.append(customers.c.region)
    x, y, group = rng.choice(numbers), rng.choice(numbers), rng.choice(groups).label("g")
    conditions = [
        x > rng.randrange(40),
        y.between(5, sa.bindparam("most", 60)),
        sa.or_(o.c.status.like("o%"), x.is_(None), y < 30),
        o.c.day.not_in([1, 2, 3]),
        sa.exists().where(products.c.id == o.c.day),
    ]
    name, measure = rng.choice(
        [
            ("count", sa.func.count()),
            ("sum", sa.func.sum(x)),
            ("mean", sa.func.avg(x).filter(y > 10)),
            ("ratio", sa.func.sum(x) / sa.func.nullif(sa.func.sum(y), 0)),
        ]
    )
    statement = rng.choice(
        [
            Statement("rows", sa.select(o).offset(rng.choice([None, 10]))),
            Statement("groups", sa.select(sa.distinct(x))),
            Statement("groups", sa.select(sa.func.distinct(x))),
            Statement(name, sa.select(measure), has_aggregates=True),
            Statement(name, sa.select(group, measure).group_by(group), None, True, 1),
        ]
    )
    stmt = statement.stmt.select_from(source).where(*rng.sample(conditions, rng.randrange(3)))
    statement.stmt = stmt.params(most=80) if rng.random() < 0.3 else stmt
    statement.kind = f"{kind} {statement.kind}"
    return statement


def statements(seed, engine, count):
    rng = random.Random(seed)
    return [rng.choice([as_text, as_text, as_select])(rng, engine) for _ in range(count)]
