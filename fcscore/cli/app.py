"""Building the Typer program from the declarations of the commands and their options."""

from collections.abc import Callable, Sequence
from copy import copy
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

import fcscore
from fcscore.cli.command import Argument, Command
from fcscore.cli.commands import COMMANDS
from fcscore.diagnostics import printable
from fcscore.diagnostics.render import PYTHON
from fcscore.diagnostics.wording import clip
from fcscore.options import Option

_ROWS_IN_A_BOX = 10  # of the error box that Typer draws
_WORDS, _REPEATED = "fcscore.words", "fcscore.repeated"  # keys of the context's `meta`


def build_app(first_words: Sequence[str] = ()) -> typer.Typer:
    """The program. If its first word is a command, only that is built, which saves 0.1 s."""
    app = typer.Typer(
        name="fcscore",
        cls=_Program,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    if "--version" in first_words:  # it ends the program before any command is looked for
        return app
    for name in [word for word in first_words if word in COMMANDS] or COMMANDS:
        command = COMMANDS[name]
        add = app.command(name, cls=_Subcommand, help=command.help, rich_help_panel=command.panel)
        add(_callback(name, command))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fcscore {fcscore.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Score probabilistic forecasts, and test whether one model really beats another.

    Example: fcscore crps --family cnorm forecasts.parquet obs.parquet

    Exit status: 0 done, 1 a gate failed, 2 wrong usage, 3 bad data, 4 a failure of the system.
    """


def _callback(name: str, command: Command) -> Callable[..., None]:
    """A function that runs the command, with the signature from which Typer builds its parser."""

    def callback(ctx: typer.Context, **values: Any) -> None:
        command.run(values, [name, *ctx.meta[_WORDS]], ctx.meta[_REPEATED])

    parameters = [
        Parameter("ctx", Parameter.POSITIONAL_OR_KEYWORD, annotation=typer.Context),
        *map(_argument_parameter, command.arguments),
        *(_option_parameter(o, o.name in command.hidden) for o in command.options.values()),
    ]
    callback.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return callback


def _argument_parameter(argument: Argument) -> Parameter:
    """The parameter from which Typer builds a positional argument."""
    declaration = typer.Argument(metavar=argument.metavar, help=argument.help, show_default=False)
    # Only an argument of the type `str | None` may be left out.
    default = None if argument.type == str | None else Parameter.empty
    return _parameter(argument.name, Annotated[argument.type, declaration], default)


def _option_parameter(option: Option, hidden: bool) -> Parameter:
    """The parameter from which Typer builds an option. Its declared default is applied later."""
    declaration = typer.Option(
        *option.spellings,
        help=option.help_with_default,
        metavar=option.metavar or "|".join(option.choices) or None,
        rich_help_panel=option.panel,
        show_default=False,
        hidden=hidden,
    )
    if not option.takes_value:
        return _parameter(option.name, Annotated[bool, declaration], default=False)
    value_type: Any = list[str] if option.repeat else option.type.on_command_line
    return _parameter(option.name, Annotated[value_type | None, declaration], default=None)


def _parameter(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


class _BareFlags:
    """Shows no type beside a flag, where newer releases of Typer would write <bool>."""

    def get_params(self, ctx: Any) -> list[Any]:
        """The parameters for `--help`, where each flag has a blank metavar."""
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = " "
        return parameters


class _Program(_BareFlags, TyperGroup):
    """The commands together."""


class _Subcommand(_BareFlags, TyperCommand):
    """A command that keeps its words as typed, and notes the options that were overridden."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse as Typer does, with a better message for surplus arguments.

        It leaves the words as typed, and the overridden options, in `ctx.meta`.
        """
        words = ctx.meta[_WORDS] = list(args)  # parsing uses `args` up
        # So that Typer returns the surplus arguments, and does not refuse them itself.
        ctx.allow_extra_args = True
        try:
            if surplus := super().parse_args(ctx, args):
                ctx.fail(self._surplus_message(words, surplus))
        except Exception as error:  # Typer's own refusals, whose class it does not export
            if isinstance(message := getattr(error, "message", None), str):
                error.message = clip(message, _ROWS_IN_A_BOX)  # type: ignore[attr-defined]
            raise
        ctx.meta[_REPEATED] = self._overridden_options(ctx, words)
        return surplus

    def _overridden_options(self, ctx: Any, words: list[str]) -> list[str]:
        """The options that take one value and were given different ones.

        Typer keeps the last value in silence, so the words are parsed again, collecting them all.
        """
        with_values = [p for p in self.params if isinstance(p, TyperOption) and not p.is_flag]
        given = [p for p in with_values if ctx.params.get(p.name) is not None]
        single = {str(p.name): p for p in given if not p.multiple}
        parser = self.make_parser(ctx)
        for collecting in map(copy, single.values()):
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        texts = parser.parse_args(list(words))[0]
        return [
            name
            for name in single
            if any(_differs(text, ctx.params[name]) for text in texts.get(name, [])[:-1])
        ]

    def _surplus_message(self, words: list[str], surplus: list[str]) -> str:
        """The refusal of more arguments than the command takes, perhaps from an unquoted glob."""
        from fcscore.io.resource import resource_at
        from fcscore.io.shell_globs import surplus_paths_remedy

        shown = " ".join(map(printable, surplus[:3])) + (" ..." if len(surplus) > 3 else "")
        noun = "argument" if len(surplus) == 1 else "arguments"
        message = f"Got unexpected extra {noun} ({shown})."
        takes_glob = any(argument.takes_glob for argument in COMMANDS[str(self.name)].arguments)
        if takes_glob and resource_at(surplus[0]).exists():
            message += f" {PYTHON.text(surplus_paths_remedy(words).note)}."
        return message


def _differs(text: str, value: Any) -> bool:
    """Whether an option's earlier text means something else than its final, parsed value."""
    try:
        if isinstance(value, str) and "." in text + value:  # 1 and 1.0 are the same
            return text != value and float(text) != float(value)
        return bool(type(value)(text) != value)
    except ValueError:
        return True
