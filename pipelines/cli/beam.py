import click

beam = click.Command("beam")
