import click

kafka = click.Group("kafka")
