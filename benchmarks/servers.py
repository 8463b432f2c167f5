"""Empty databases on real servers, each of which lasts for a `with` block."""

import getpass
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests import postgresql


@contextmanager
def database(dialect: str) -> Iterator[str | None]:
    """Its URL, or None for MariaDB if it is not installed."""
    with TemporaryDirectory() as folder:
        if dialect == "postgresql":
            with postgresql.server() as url:
                yield url
        elif dialect == "mariadb":
            yield from _mariadb(folder)
        else:
            yield f"{dialect}:///{folder}/data"


def _mariadb(folder: str) -> Iterator[str | None]:
    if not (program := shutil.which("mariadbd")):
        yield None
        return
    options = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
    install = ["mariadb-install-db", *options, "--auth-root-authentication-method=normal"]
    subprocess.run(install, check=True, capture_output=True)
    socket = Path(folder, "socket")
    options += [f"--socket={socket}", "--skip-networking", "--innodb-buffer-pool-size=2G"]
    with subprocess.Popen([program, *options], stderr=subprocess.DEVNULL) as server:
        try:
            while not socket.exists() and server.poll() is None:
                time.sleep(0.1)
            yield f"mariadb+pymysql://root@/test?unix_socket={socket}"
        finally:
            server.terminate()
