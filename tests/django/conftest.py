from functools import cache

import pytest

from tests.django import library, project


@pytest.fixture(scope="session")
def django_databases(new_database):
    """Gives the alias of a new database of a dialect."""
    opened = []

    def new(dialect):
        opened.append(project.add_database(f"{dialect}{len(opened)}", new_database(dialect).url))
        return opened[-1].alias

    yield new
    for connection in opened:
        connection.close()


@pytest.fixture(scope="session")
def libraries(django_databases):
    @cache
    def of(dialect):
        library.populate(alias := django_databases(dialect))
        return alias

    return of


@pytest.fixture(params=["sqlite", "postgresql", "mariadb", "mysql"])
def alias(request, libraries):
    return libraries(request.param)
