"""Sets Django up, with `default` in memory. Importing it is enough."""

import django
import pymysql
from django.apps import AppConfig
from django.conf import settings
from django.core.management import call_command


class Library(AppConfig):
    name, label = "tests.django", "library"


pymysql.install_as_MySQLdb()
settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", f"{__name__}.Library"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    TIME_ZONE="UTC",
)
django.setup()


def migrate():
    call_command("migrate", verbosity=0)


def add_database(alias, url):
    """From a SQLAlchemy URL."""
    from django.db import connections

    backend = {"sqlite": "sqlite3", "mariadb": "mysql"}.get(name := url.get_backend_name(), name)
    host = url.query.get("host") or url.query.get("unix_socket") or ""
    given = {"ENGINE": f"django.db.backends.{backend}", "NAME": url.database, "HOST": host}
    given["USER"] = url.username or ""
    connections.settings[alias] = connections.configure_settings({"default": given})["default"]
    return connections[alias]
