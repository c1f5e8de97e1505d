import click

from rfc_cli.cli.options import command
from rfc_cli.cli.terminal import Terminal


@command("""
    eval "$(rfc completion bash)"    # in ~/.bashrc
    eval "$(rfc completion zsh)"     # in ~/.zshrc, after compinit
    rfc completion fish | source     # in ~/.config/fish/config.fish
""")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(terminal: Terminal, shell: str) -> None:
    """Print the script that completes rfc in a shell."""
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer
    script = completer(
        click.get_current_context().find_root().command, {}, "rfc", "_RFC_COMPLETE"
    ).source()
    terminal.conclude({"script": script}, lambda: click.echo(script))
