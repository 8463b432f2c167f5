"""The Alembic history of the stored-sample catalog. It is installed as sqlsample._migrations."""
