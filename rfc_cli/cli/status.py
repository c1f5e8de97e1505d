import click

import rfc_cli
from rfc_cli.cli.folders import describe_status
from rfc_cli.cli.options import PATH, command
from rfc_cli.cli.terminal import Terminal


@command("""
    rfc status photos
    rfc status photos -q || rfc protect photos
""")
@click.argument("sources", metavar="DIR [PARITY]", nargs=-1, required=True, type=PATH)
def status(terminal: Terminal, sources: tuple[str, ...]) -> None:
    """Say what has changed in a protected folder.

    It goes by sizes and mtimes, and reads no file. Exits 1 if protect has work to do.
    """
    result = rfc_cli.status(sources, observer=terminal)
    terminal.conclude(result, lambda: describe_status(terminal, result), int(not result.up_to_date))
