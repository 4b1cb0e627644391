from click.testing import CliRunner

from gpsample.cli import main


def test_the_demo_shows_adaptive_sampling_ahead():
    result = CliRunner().invoke(main, ["demo", "--budget", "70"])
    adaptive, one_shot = (float(line.split()[-1]) for line in result.output.splitlines()[1:3])
    assert 0 < adaptive < one_shot
