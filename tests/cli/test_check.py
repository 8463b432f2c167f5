import pytest
from click.testing import CliRunner
from scipy.stats import chisquare

from sqlsample.cli import cli
from sqlsample.cli.check import trials


@pytest.mark.thorough
def test_reservoir_passes_and_the_built_in_sampler_does_not(tmp_path):
    result = CliRunner().invoke(cli, ["check", "--plot", str(tmp_path / "check.png")])
    lines = result.stdout.splitlines()
    assert result.exit_code == 0
    assert ["| fair" in line for line in lines if line.startswith("  RESERVOIR")] == [True] * 3
    assert "BIASED" in next(line for line in lines if "USING SAMPLE" in line)
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_biased_reservoir_fails(monkeypatch):
    biased = "SELECT RESERVOIR(i, {k}) FROM t WHERE i < 1000"
    monkeypatch.setattr(trials, "METHODS", {"RESERVOIR": biased})
    result = CliRunner().invoke(cli, ["check"])
    assert (result.exit_code, "RESERVOIR failed" in result.stderr) == (1, True)


@pytest.mark.parametrize("bump", [0, 15, 60])
def test_the_p_value(bump):
    counts = [30 + i % 7 for i in range(trials.BINS - 1)] + [30 + bump]
    assert trials.Outcome("", counts, 0).p_value == pytest.approx(chisquare(counts).pvalue)
