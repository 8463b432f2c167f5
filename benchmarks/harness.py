"""Interleaved timing, and the tables that report it."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median, quantiles
from time import perf_counter

from benchmarks import comparison

Run = Callable[[], object]


@dataclass
class Rival:
    """`faster`: how many times faster we mean to be. `within`: how many times slower we may be."""

    name: str
    run: Run
    faster: float | None = None
    within: float | None = None


def timings(runs: Sequence[Run], rounds: int) -> list[list[float]]:
    """The seconds of each, taking turns so that noise falls on all alike, after a warm-up."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(rounds + 1):
        for run, taken in zip(runs, times, strict=True):
            start = perf_counter()
            run()
            taken.append(perf_counter() - start)
        comparison.take_turns()
    return [taken[1:] for taken in times]


def medians(runs: Sequence[Run], rounds: int) -> list[float]:
    return [median(taken) for taken in timings(runs, rounds)]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def race_header() -> None:
    header("Case", "Ours", "Against", "Theirs", "We are")


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{1 if seconds < 0.1 else 0}f} ms"


def target(what: str, met: bool) -> None:
    """Targets are for whoever runs the benchmark, and stay out of its tables."""
    print(f"{'met' if met else 'MISSED'}: {what}", file=sys.stderr, flush=True)


def _compared(mine: list[float], theirs: list[float]) -> str:
    """The ratio of the medians, and the middle half of the rounds' ratios if that is wide."""
    is_faster = median(theirs) >= median(mine)
    longer, shorter = (theirs, mine) if is_faster else (mine, theirs)
    ratios = [a / b for a, b in zip(longer, shorter, strict=True)]
    low, _, high = quantiles(ratios, n=4, method="inclusive")
    result = f"{median(longer) / median(shorter):.3g}x {'faster' if is_faster else 'slower'}"
    return f"{result} ({low:.3g} to {high:.3g})" if high > 1.1 * low else result


def race(case: str, ours: Run, *rivals: Rival, rounds: int = 9) -> None:
    runs = [ours, *(rival.run for rival in rivals)]
    mine, *others = timings([comparison.tolerant(run) for run in runs], rounds)
    comparison.record(case, median(mine))
    lead = [case, milliseconds(median(mine))]
    for rival, theirs in zip(rivals, others, strict=True):
        result, ratio = _compared(mine, theirs), median(theirs) / median(mine)
        row(*lead, rival.name, milliseconds(median(theirs)), result)
        lead = ["", ""]
        if rival.faster:
            wanted = f"{rival.faster:g}x faster than {rival.name}"
            target(f"{case}: {wanted}; it is {result}", ratio >= rival.faster)
        if rival.within:
            wanted = f"within {rival.within:g}x of {rival.name}"
            target(f"{case}: {wanted}; it is {result}", 1 / ratio <= rival.within)


def peak_megabytes(command: Sequence[str]) -> float:
    """Measured from a small parent, since a child's peak starts at its parent's size."""
    probe = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", probe, *command]))
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
