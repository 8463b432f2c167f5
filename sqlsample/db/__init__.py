"""What the layers above need of any database. Private.

`connections` turns what a user passed into a `Database`, which `base` defines and a module for
each engine provides. `names` matches what a user typed, and `errors` translates drivers' errors.
"""

from sqlsample.db.base import Column, Database, RowLocator
from sqlsample.db.connections import Connectable, is_connectable, locate_rows, open_database
from sqlsample.db.errors import DatabaseError, translate_errors
from sqlsample.db.names import TableName, fold

__all__ = [
    "Column",
    "Connectable",
    "Database",
    "DatabaseError",
    "RowLocator",
    "TableName",
    "fold",
    "is_connectable",
    "locate_rows",
    "open_database",
    "translate_errors",
]
