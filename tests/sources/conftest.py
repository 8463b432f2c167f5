import pytest

import sqlsample


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        drawn = sqlsample.rows(path, 99, in_order=True, **options)
        read.columns, read.notes = drawn.columns, " | ".join(drawn.notes)
        return list(drawn)

    return read
