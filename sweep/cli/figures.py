"""The commands that fill a folder with figures."""

import click

from gaugecool.cli.options import POSITIVE, cluster_options, require_success
from gaugecool.errors import InputError


@click.command("map")
@click.argument("file", required=False)
@click.option("--out", metavar="DIR", required=True, help="For map.png, boundary.csv, map.zarr.")
@click.option(
    "--threshold", type=POSITIVE, default=3.0, metavar="Y", help="y that is an escape [3]."
)
@cluster_options
def map_(
    file: str | None, out: str, threshold: float, workers: int | None, scheduler: str | None
) -> None:
    """Map where SU(2) chains stay localized, against the theory."""
    from gaugecool.commands.mapping import make_map
    from gaugecool.spec.files import examples
    from gaugecool.spec.sweep import Sweep

    if not threshold > 0:
        raise InputError("--threshold is not a number. Give a distance in y, like 3.")
    sweep = Sweep.from_file(examples()["map"] if file is None else file)
    text, failures = make_map(sweep, out, threshold, scheduler, workers)
    click.echo(text)
    require_success(failures)


@click.command()
@click.argument("store")
@click.option("--out", metavar="DIR", required=True, help="For the figures.")
def plot(store: str, out: str) -> None:
    """Draw every figure that fits STORE."""
    from gaugecool.commands.gallery import draw_all

    for path in draw_all(store, out):
        click.echo(path)


@click.command()
@click.option("--out", metavar="DIR", required=True, help="For report.md, its figures and stores.")
@click.option("--quick", is_flag=True, help="Run far shorter chains than the paper's.")
@cluster_options
def paper(out: str, quick: bool, workers: int | None, scheduler: str | None) -> None:
    """Reproduce the tables and figures of Cai, Di and Dong."""
    from gaugecool.commands.paper import reproduce

    click.echo(f"The report is {reproduce(out, quick, scheduler, workers)}")


COMMANDS = (map_, plot, paper)
