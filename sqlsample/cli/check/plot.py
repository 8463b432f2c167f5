"""The histograms of `sqlsample check` as a picture."""

from typing import Any, cast

from matplotlib.figure import Figure

from sqlsample.cli.check.trials import BINS, METHODS, Outcome

OURS, OTHER, BIASED, INK = "#1f6fb2", "#9aa5b1", "#d1495b", "#333a42"
CEILING = 2.5  # times a fair share; a taller bar is cut off and labelled
MARGINS = {"left": 0.04, "right": 0.98, "top": 0.74, "bottom": 0.17, "wspace": 0.14}


def _panel(axes: Any, outcome: Outcome) -> None:
    fair = sum(outcome.counts) / BINS
    colour = BIASED if not outcome.is_fair else OURS if outcome.is_ours else OTHER
    axes.bar(range(BINS), [count / fair for count in outcome.counts], width=0.85, color=colour)
    axes.axhline(1, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
    tallest = max(outcome.counts)
    if tallest > CEILING * fair:
        place = outcome.counts.index(tallest)
        label = f"← {tallest / sum(outcome.counts):.0%} of all draws"
        axes.text(min(place + 1, BINS - 12), CEILING * 0.8, label, color=BIASED, fontsize=10)
    axes.set(ylim=(0, CEILING), xlim=(-0.7, BINS - 0.3))
    axes.set_xticks([1, BINS - 2], ["first rows", "last rows"])
    axes.set_yticks([0, 1, 2], ["0", "fair", "2x"])
    axes.tick_params(length=0, labelsize=9, colors=INK)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_title(outcome.method, loc="left", fontsize=10, fontfamily="monospace", color=INK)
    summary = f"{outcome.verdict}   {outcome.seconds * 1000:.1f} ms"
    axes.set_title(summary, loc="right", fontsize=9, color=INK if outcome.is_fair else BIASED)


def plot_histograms(everything: list[tuple[str, list[Outcome]]], path: str) -> None:
    figure = Figure(figsize=(12, 0.6 + 2.2 * len(everything)))
    top, *bands = cast(
        Any, figure.subfigures(1 + len(everything), height_ratios=[0.6] + [2.2] * len(everything))
    )
    question = "Where in the table did the sampled rows come from?"
    top.text(0.04, 0.35, question, fontsize=16, color=INK)
    for band, (title, outcomes) in zip(bands, everything, strict=True):
        band.suptitle(title, x=0.04, ha="left", fontsize=11, fontweight="bold", color=INK)
        panels = band.subplots(1, len(METHODS), gridspec_kw=MARGINS)
        for axes, outcome in zip(panels, outcomes, strict=False):
            _panel(axes, outcome)
        for axes in panels[len(outcomes) :]:
            axes.set_axis_off()
    figure.savefig(path, dpi=110)
