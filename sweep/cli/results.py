"""The commands that print or write text."""

import click

from gaugecool.errors import InputError


@click.command()
@click.argument("store")
@click.option("--csv", is_flag=True, help="Print every point and k as CSV.")
def show(store: str, csv: bool) -> None:
    """Print the results, and whether to trust them."""
    from gaugecool.analysis import tables
    from gaugecool.store.reading import load

    ds = load(store)
    for text in tables.csv_pieces(ds) if csv else [tables.summary(ds) + "\n"]:
        click.echo(text, nl=False)


@click.command()
@click.argument("name", default="sweep")
def example(name: str) -> None:
    """Print a commented sweep file.

    NAME is sweep (the default), map, links-map, su3 or steps.
    """
    from gaugecool.spec.files import examples

    if name.lower() not in examples():
        raise InputError(f"There is no example {name!r}. Choose from: {', '.join(examples())}.")
    click.echo(examples()[name.lower()].read_text(encoding="utf-8"), nl=False)


COMMANDS = (show, example)
