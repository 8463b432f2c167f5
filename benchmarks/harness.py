"""Interleaved timing, and the tables that report it."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from time import perf_counter

Run = Callable[[], object]


@dataclass
class Rival:
    """`faster`: how many times faster we mean to be. `within`: how many times slower we may be."""

    name: str
    run: Run
    faster: float | None = None
    within: float | None = None


def medians(runs: Sequence[Run], rounds: int) -> list[float]:
    """Median seconds of each, taking turns so that noise falls on all alike, after a warm-up."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(rounds + 1):
        for run, taken in zip(runs, times, strict=True):
            start = perf_counter()
            run()
            taken.append(perf_counter() - start)
    return [median(taken[1:]) for taken in times]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def race_header() -> None:
    header("Case", "Ours", "Against", "Theirs", "We are", "Target")


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{1 if seconds < 0.1 else 0}f} ms"


def verdict(target: str, met: bool) -> str:
    return target if met else f"{target}: **missed**"


def race(case: str, ours: Run, *rivals: Rival, rounds: int = 9) -> None:
    mine, *others = medians([ours, *(rival.run for rival in rivals)], rounds)
    lead = [case, milliseconds(mine)]
    for rival, theirs in zip(rivals, others, strict=True):
        ratio = theirs / mine
        result = f"{ratio:.2f}x faster" if ratio >= 1 else f"{1 / ratio:.2f}x slower"
        target = ""
        if rival.faster:
            target = verdict(f"{rival.faster:g}x faster", ratio >= rival.faster)
        if rival.within:
            target = verdict(f"within {rival.within:g}x", 1 / ratio <= rival.within)
        row(*lead, rival.name, milliseconds(theirs), result, target)
        lead = ["", ""]


def peak_megabytes(command: Sequence[str]) -> float:
    """Measured from a small parent, since a child's peak starts at its parent's size."""
    probe = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", probe, *command]))
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
