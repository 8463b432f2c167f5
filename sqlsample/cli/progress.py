"""A progress bar on standard error, for scans that take a while."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE = 0.5  # seconds


def _show(percent: Callable[[], float] | None, done: threading.Event) -> None:
    if done.wait(PATIENCE):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "Sampling", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        while not done.wait(0.1):
            if percent and (share := percent()) > 0:
                bar.update(task, total=100, completed=share)


@contextmanager
def progress(percent: Callable[[], float] | None = None) -> Iterator[None]:
    """`percent` is called from another thread, and gives 0 or less if it does not know."""
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(percent, done), daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.ident:
            thread.join()
