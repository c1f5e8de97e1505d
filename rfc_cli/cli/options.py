"""Options and value types that several commands share."""

import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import click

from rfc_cli.errors import UsageError

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

F = TypeVar("F", bound=Callable[..., Any])
SIZE_UNIT = r"(?:([kmgtp])i?)?b?"
CONSTRUCTION = click.Choice(["balanced", "guarded", "paper", "disjoint"], case_sensitive=False)
PATH = click.Path(readable=False)


class KnownPath(click.Path):
    """A path that a shell also completes where it is missing from a protected folder."""

    def __init__(self) -> None:
        super().__init__(readable=False)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> "list[CompletionItem]":
        from rfc_cli.cli.completing import complete_path

        return complete_path(incomplete)


class InnerPath(click.ParamType):  # type: ignore[type-arg]
    """A path from the top of the folder that the command was given."""

    name = "path"

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> "list[CompletionItem]":
        from rfc_cli.cli.completing import complete_inner_path

        return complete_inner_path(ctx.params.get("sources") or ctx.args or ["."], incomplete)


class Size(click.ParamType):  # type: ignore[type-arg]
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        pattern = rf"(\d{{0,30}})(?:\.(\d{{1,30}}))?\s*{SIZE_UNIT}"
        match = re.fullmatch(pattern, str(value).strip(), re.I | re.A)
        if not match or not (match[1] or match[2]) or (match[2] and not match[3]):
            self.fail(f"'{value}' is not a size such as 4096, 64k, 64KiB or 1.5G.", param, ctx)
        whole, fraction, unit = match.groups("")
        scale: int = 1024 ** " kmgtp".index(unit.lower() or " ")
        return int(whole + fraction) * scale // int("1" + "0" * len(fraction))


class Share(click.ParamType):  # type: ignore[type-arg]
    """30%, 30 and 0.3 all mean the same. A bare 1 to 3 could be read either way."""

    name = "percent"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        text = str(value).strip()
        number = _number(text)
        if number is None or number <= 0:
            self.fail(f"'{value}' is not a positive share such as 30% or 0.3.", param, ctx)
        if text.endswith("%") or number < 1:
            return number
        if number <= 3:
            self.fail(
                f"'{value}' is ambiguous: write {number:g}% or {number * 100:g}%.", param, ctx
            )
        return round(number / 100, 12)


class Numbers(click.ParamType):  # type: ignore[type-arg]
    name = "x,x..."

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[float]:
        numbers = [_number(part.strip()) for part in str(value).split(",")]
        if None in numbers:
            self.fail(f"'{value}' is not a list of numbers such as 0.1,0.2.", param, ctx)
        return [number for number in numbers if number is not None]


def _number(text: str) -> float | None:
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        return None
    if not abs(number) < 1e9:
        return None
    return float(f"{number / 100:.12g}") if text.endswith("%") else number


def _all(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def command(examples: str) -> Callable[[Callable[..., None]], click.Command]:
    """Makes a command with --json and -q. The function takes the Terminal first."""

    def decorate(function: Callable[..., None]) -> click.Command:
        @wraps(function)
        def run(json: bool, quiet: bool, **options: Any) -> None:
            terminal = click.get_current_context().obj
            terminal.json, terminal.quiet = json, quiet
            try:
                terminal.check_kernel()
                function(terminal, **options)
            except BrokenPipeError:
                return  # the reader has all that it wanted
            except KeyboardInterrupt:
                raise click.Abort from None  # click would print a blank line first

        lines = "".join(f"\n  {line.strip()}" for line in examples.strip().splitlines())
        made = click.command(epilog=f"\b\nExamples:{lines}")(run)
        made.params += [
            click.Option(["--json"], is_flag=True, help="Print one JSON object, errors included."),
            click.Option(["-q", "--quiet"], is_flag=True, help="Print only warnings and errors."),
        ]
        return made

    return decorate


def threads(function: F) -> F:
    return click.option(
        "--threads",
        type=int,
        metavar="N",
        help="Threads to work with. [default: the cores, up to 8]",
    )(function)


def read_back(function: F) -> F:
    return click.option(
        "--read-back", is_flag=True, help="Read all that is written back, before it is published."
    )(function)


def guards(function: F) -> F:
    return click.option(
        "--guards",
        type=int,
        metavar="G",
        help="Dense parities in a guarded code. [default: up to 10]",
    )(function)


def force(what: str) -> Callable[[F], F]:
    return click.option("-f", "--force", is_flag=True, help=what)


def paths(what: str) -> Callable[[F], F]:
    help_ = f"{what} Give it from the top of the folder, or from here. Repeat it."
    return click.option(
        "--path", "paths", metavar="PATH", multiple=True, type=InnerPath(), help=help_
    )


def from_folders(function: F) -> F:
    return click.option(
        "--from",
        "from_folders",
        metavar="DIR",
        multiple=True,
        type=PATH,
        help="For a protected folder, also take contents from the files here, such as an old "
        "backup. Repeat it.",
    )(function)


def exclude(function: F) -> F:
    return click.option(
        "--exclude",
        metavar="GLOB",
        multiple=True,
        help="Leave out what has this name, or with a /, this path. Repeat it.",
    )(function)


def sources(function: F) -> F:
    return _all(
        click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=KnownPath()),
        click.option(
            "--id",
            "archive_id",
            metavar="ID",
            help="Of several archives, the one whose id starts so.",
        ),
    )(function)


def code_options(function: F) -> F:
    return _all(
        click.option("-k", type=int, default=100, metavar="K", help="Data shards. [default: 100]"),
        click.option("-m", type=int, metavar="M", help="Parity shards. [default: 50]"),
        click.option(
            "-r",
            "--redundancy",
            type=Share(),
            help="Parity as a share of the data, in place of -m.",
        ),
        click.option(
            "--parity-size",
            type=Size(),
            help="As much parity as fits in this size, in place of -m.",
        ),
        click.option(
            "--degree",
            type=int,
            metavar="D",
            help="Data shards in each parity: the reads for a repair. [default: about 4 ln K]",
        ),
        click.option(
            "--construction",
            type=CONSTRUCTION,
            default="balanced",
            metavar="C",
            help="balanced, guarded (the most durable), paper or disjoint. [default: balanced]",
        ),
        guards,
        click.option(
            "--field",
            type=click.Choice([8, 16]),
            default=8,
            help="Bits in a field element. [default: 8]",
        ),
        click.option("--block-size", type=Size(), help="The unit of damage. [default: 1k to 64k]"),
        click.option(
            "--seed", type=int, default=0, metavar="N", help="Chooses the code. [default: 0]"
        ),
    )(function)


def settle_parities(options: dict[str, Any]) -> dict[str, Any]:
    """The code options as the library takes them: with -m, or its default, for --redundancy."""
    from rfc_cli.code.shape import parities_for

    rest = {name: value for name, value in options.items() if name not in ("m", "redundancy")}
    m, redundancy = options["m"], options["redundancy"]
    if sum(value is not None for value in (m, redundancy, options["parity_size"])) > 1:
        raise UsageError("give only one of -m, --redundancy and --parity-size")
    if redundancy is None:
        return rest if m is None else {**rest, "m": m}
    return {**rest, "m": parities_for(options["k"], redundancy)}


def whole_unless(sources: Sequence[str]) -> tuple[str, ...]:
    """The --path for a command that, given no path at all, means all of the folder around it."""
    return () if sources else (".",)
