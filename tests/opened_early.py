"""With SQLSAMPLE_OPENED_EARLY=1, every DuckDB database is as if it was opened before the import.

Importing this module imports sqlsample without its hook on DuckDB. The package's own workspace is
always opened after the import, so it gets the aggregates from the loadable file instead.
"""

import os
import sys

IS_SET = bool(os.environ.pop("SQLSAMPLE_OPENED_EARLY", ""))  # commands import sqlsample first

if IS_SET:
    sys._sqlsample_duckdb_hook = ("native", None)

    import duckdb

    import sqlsample
    from sqlsample.engines.duckdb import extension
    from sqlsample.sources import workspace

    sys._sqlsample_duckdb_hook = ("native", extension.OPENED_EARLY)
    con = duckdb.connect(config={"allow_unsigned_extensions": True})
    con.load_extension(sqlsample.loadable_path("duckdb"))
    workspace._databases[os.getpid()] = con
