import click


@click.command("benchmark")
def command() -> None:
    pass
