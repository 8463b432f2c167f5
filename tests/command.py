"""Runs the command as a user would."""

import os
import subprocess
import sys

COMMAND = [sys.executable, "-W", "ignore", "-m", "sqlsample.cli"]


def run(*arguments, stdin=b""):
    done = subprocess.run([*COMMAND, *map(str, arguments)], input=stdin, capture_output=True)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def output(*arguments, stdin=b""):
    code, out, err = run(*arguments, stdin=stdin)
    assert code == 0, err
    return out


def mistake(*arguments, stdin=b""):
    """The message, which has to be one line."""
    code, out, err = run(*arguments, stdin=stdin)
    assert code in (1, 2)
    assert (out, err.count("\n")) == ("", 1), err
    return err


def on_terminal(*arguments, columns=80):
    """All that a terminal is sent."""
    ours, theirs = os.openpty()
    environment = {**os.environ, "COLUMNS": str(columns), "TERM": "xterm"}
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        try:
            while chunk := os.read(ours, 65536):
                shown += chunk
        except OSError:  # Linux's way to say that the other end has closed
            pass
    os.close(ours)
    return shown.decode().replace("\r\n", "\n")
