"""A PostgreSQL database, through SQLAlchemy."""

from sqlalchemy import Connection, text

from sqlsample.db.base import RowLocator, key_range

_TABLE = text("""
    SELECT CAST(c.oid AS BIGINT) AS oid,
        c.relkind IN ('r', 'm') AND NOT c.relhassubclass AND am.amname = 'heap'
            AND has_table_privilege(c.oid, 'SELECT') AS has_ctids,
        pg_relation_size(c.oid) / page.size AS blocks,
        (page.size - 24) / 28 AS most_in_a_block,
        CAST(c.reltuples / nullif(c.relpages, 0) AS FLOAT8) AS usual_in_a_block,
        (SELECT CAST(a.attname AS TEXT) FROM pg_catalog.pg_index i
            JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[0]
            WHERE i.indrelid = c.oid AND i.indisprimary AND i.indnkeyatts = 1 AND i.indimmediate
                AND has_column_privilege(c.oid, a.attnum, 'SELECT')
                AND a.atttypid IN (20, 21, 23) AND (c.relkind = 'p' OR NOT c.relhassubclass)
        ) AS integer_key
    FROM pg_catalog.pg_class c LEFT JOIN pg_catalog.pg_am am ON am.oid = c.relam,
        (SELECT CAST(current_setting('block_size') AS INTEGER) AS size) AS page
    WHERE c.oid = to_regclass(:name)""")


def row_locator(connection: Connection, table_sql: str) -> RowLocator | None:
    """An integer key or the ctid, whichever has fewer gaps. Partitions and inheritance children
    share ctids, and children may share keys too."""
    is_escaped = connection.dialect.paramstyle in ("format", "pyformat")
    name = table_sql.replace("%%", "%") if is_escaped else table_sql
    if (table := connection.execute(_TABLE, {"name": name}).first()) is None:
        return None
    slots = table.blocks * table.most_in_a_block
    if table.integer_key:
        key = connection.dialect.identifier_preparer.quote(table.integer_key)
        keys = key_range(lambda sql: connection.exec_driver_sql(sql, ()).all(), table_sql, key)
        if keys is not None and (not table.has_ctids or keys.stop - keys.start <= slots):
            return RowLocator(table.integer_key, keys)
    if not table.has_ctids:
        return None
    is_known = table.usual_in_a_block and table.usual_in_a_block > 0
    rows = int(table.blocks * table.usual_in_a_block) if is_known else slots // 4
    room_to_grow = (table.blocks // 100 + 1) * table.most_in_a_block
    return RowLocator("ctid", range(slots + room_to_grow), rows, table.most_in_a_block, table.oid)
