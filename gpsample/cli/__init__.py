"""The command line. Commands import what they need when run, so that `--help` answers at once."""

import click


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gpsample")
def main() -> None:
    """Choose where to run a simulation, so that its surrogate is accurate in few runs."""


@main.command()
@click.option("--budget", default=100, show_default=True, type=click.IntRange(10), help="Runs.")
@click.option("--seed", default=0, show_default=True, type=click.IntRange(0))
def demo(budget: int, seed: int) -> None:
    """Sample the Peaks function adaptively, beside a one-shot Sobol design."""
    from gpsample.cli.demo import compare

    click.echo(compare(budget, seed))
