"""Typer's commands and groups, made to print our help and to refuse in our words."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import typer
from typer._click import Context, HelpFormatter, exceptions
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from rtubridge_host._usage import completion, pages, parameters
from rtubridge_host._wording import one_of, shortened, slip_of
from rtubridge_host.commands.options import warn_of_repeats
from rtubridge_host.errors import BadInput


class Command(TyperCommand):
    def format_help(self, ctx: Context, formatter: HelpFormatter) -> None:
        formatter.write(pages.page(self, ctx.command_path))

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        ctx.allow_extra_args = True
        for parameter in pages.parameters_of(self):
            parameter.process_value = partial(_process, parameter)  # type: ignore[method-assign]
            parameter.shell_complete = partial(completion.offer, parameter)  # type: ignore[method-assign]
        with _in_our_words(self, ctx):
            if ctx.ignore_unknown_options and not ctx.resilient_parsing:
                _refuse_unknown_options(self, args)
            if not ctx.resilient_parsing:
                warn_of_repeats(self, ctx, args)
            extra = super().parse_args(ctx, args)
            if extra and not ctx.resilient_parsing:
                raise BadInput(f"{shortened(' '.join(extra))} is more than `{ctx.info_name}` takes")
        return extra


class Group(TyperGroup):
    def format_help(self, ctx: Context, formatter: HelpFormatter) -> None:
        formatter.write(pages.page(self, ctx.command_path))

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        if args[:1] == ["help"]:
            args = [*args[1:], "--help"]
        with _in_our_words(self, ctx):
            rest = super().parse_args(ctx, args)
        if ctx.resilient_parsing:
            return rest
        name = next(iter(ctx._protected_args), "")
        if name not in self.commands:
            wrong = f"there is no command {shortened(name)}." if name else "a command is missing."
            hint = _meant(name, _commands_under(self)) if name else ""
            raise BadInput(wrong + hint, f"`{ctx.command_path} --help` lists the commands.")
        return rest


def adopt(app: typer.Typer) -> None:
    """Gives these classes to every command under `app`, whichever module added it."""
    app.info.cls = Group
    for command in app.registered_commands:
        command.cls = Command
    for group in app.registered_groups:
        group.cls = Group
        if group.typer_instance:
            adopt(group.typer_instance)


def _process(parameter: parameters.Parameter, ctx: Context, value: object) -> object:
    return type(parameter).process_value(parameter, ctx, parameters.converted(parameter, value))


def _refuse_unknown_options(command: Command, args: list[str]) -> None:
    """A command that takes negative numbers would take a misspelt option for a value."""
    for word in args[: args.index("--")] if "--" in args else args:
        flag = word.partition("=")[0]
        if re.match(r"--[A-Za-z]", flag) and flag not in _flags(command):
            raise exceptions.NoSuchOption(flag)


@contextmanager
def _in_our_words(command: pages.Command, ctx: Context) -> Iterator[None]:
    try:
        yield
    except exceptions.NoArgsIsHelpError:
        raise
    except (exceptions.UsageError, BadInput) as error:
        usage = f"Usage: {pages.usage(command, ctx.command_path)}"
        said = error.args if isinstance(error, BadInput) else [_worded(error, command, ctx)]
        raise BadInput(*said, usage, f"`{ctx.command_path} --help` says more.") from None


def _worded(error: exceptions.UsageError, command: pages.Command, ctx: Context) -> str:
    if isinstance(error, exceptions.NoSuchOption):
        return _no_such_option(error.option_name, command, ctx)
    if isinstance(error, exceptions.BadOptionUsage):
        option = _flags(command).get(error.option_name)
        if not option or option.is_flag:
            return f"{error.option_name} takes no value"
        what = one_of(parameters.choices(option) or [option.metavar or "a value"])
        return f"{error.option_name} needs {what} after it"
    parameter = getattr(error, "param", None)
    if not isinstance(parameter, TyperArgument | TyperOption):
        return error.message
    if isinstance(error, exceptions.MissingParameter):
        return f"{parameters.title(parameter)} is missing. {parameter.help or ''}".strip()
    joint = " " if error.message[:1].islower() else ": "
    return parameters.title(parameter) + joint + error.message


def _no_such_option(flag: str, command: pages.Command, ctx: Context) -> str:
    root = ctx.find_root().command
    if isinstance(command, TyperGroup) and any(flag in _flags(each) for each in _leaves(command)):
        return f"{flag} goes after the command's name"
    if isinstance(root, TyperGroup) and flag in _flags(root):
        return f"{flag} goes before the command's name"
    hint = _meant(flag, [each for each in _flags(command) if each.startswith("--")])
    return f"`{ctx.info_name}` has no option {shortened(flag)}.{hint}"


def _meant(typed: str, known: Iterable[str]) -> str:
    """Only a slip, a beginning or a last word: a mere likeness could lead to `flash` or `reset`."""
    names = list(known)
    bare = typed.lower().lstrip("-")
    partly = [
        n
        for n in names
        if len(bare) > 2 and (n.lstrip("-").startswith(bare) or n.endswith(" " + bare))
    ]
    return slip_of(typed, names) or (f" Did you mean {one_of(partly)}?" if partly else "")


def _flags(command: pages.Command) -> dict[str, TyperOption | None]:
    options = [each for each in command.params if isinstance(each, TyperOption)]
    return {"--help": None} | {flag: o for o in options for flag in o.opts + o.secondary_opts}


def _commands_under(group: TyperGroup) -> Iterator[str]:
    for name, command in group.commands.items():
        yield name
        if isinstance(command, TyperGroup):
            yield from (f"{name} {each}" for each in command.commands)


def _leaves(group: TyperGroup) -> Iterator[TyperCommand]:
    for command in group.commands.values():
        if isinstance(command, TyperGroup):
            yield from _leaves(command)
        elif isinstance(command, TyperCommand):
            yield command
