"""Stands in for the sqlite3 shell on Windows, where only Python's sqlite3.dll is at hand.

Its arguments are the library to load and a query. It does not import sqlsample.
"""

import json
import sqlite3
import sys

if __name__ == "__main__":
    con = sqlite3.connect(":memory:")
    con.row_factory = sqlite3.Row
    con.enable_load_extension(True)
    con.load_extension(sys.argv[1])
    print(json.dumps([dict(row) for row in con.execute(sys.argv[2])]))
