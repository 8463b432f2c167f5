"""sqlsample check"""

import sys
from importlib.util import find_spec

import click

from sqlsample.cli.check import trials
from sqlsample.cli.output import atomically
from sqlsample.core.errors import ArgumentError


def _histogram(counts: list[int]) -> str:
    """A fair share is half the height of a line."""
    bars = " ▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else " .:-=+*#@"
    fair = sum(counts) / len(counts) or 1
    return "".join(bars[min(max(round(4 * count / fair), count > 0), 8)] for count in counts)


@click.command("check", short_help="See which ways of sampling are fair.")
@click.option("--plot", metavar="FILE.png", help="Draw the histograms too. Needs matplotlib.")
def command(plot: str | None) -> None:
    """See for yourself which ways of sampling are fair, in about ten seconds.

    Each histogram shows where in the table the sampled rows came from, and is flat if the
    method is fair. The exit status is 1 only if RESERVOIR fails.
    """
    if plot is not None and not plot.lower().endswith((".png", ".svg", ".pdf")):
        raise ArgumentError(f"cannot draw {plot}; end its name in .png, .svg or .pdf")
    if plot and not find_spec("matplotlib"):
        raise ArgumentError("--plot needs matplotlib; in the checkout, run pip install '.[plot]'")
    everything = []
    for title, outcomes in trials.run():
        everything.append((title, outcomes))
        click.secho(title, bold=True)
        for each in outcomes:
            verdict = click.style(f"{each.verdict:<24}", fg="green" if each.is_fair else "red")
            time = f"{each.seconds * 1000:5.1f} ms"
            click.echo(f"  {each.method:<18}|{_histogram(each.counts)}| {verdict}{time}")
        click.echo()
    if plot:
        from sqlsample.cli.check.plot import plot_histograms

        with atomically(plot) as scratch:
            plot_histograms(everything, scratch)
    if not all(each.is_fair for _, outcomes in everything for each in outcomes if each.is_ours):
        raise click.ClickException("RESERVOIR failed the check; please report this")
    click.echo("RESERVOIR passed. Times are for one sample.")
