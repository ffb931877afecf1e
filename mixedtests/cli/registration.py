"""How a function that declares some flags becomes a subcommand, and how a subcommand ends."""

import inspect
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mixedtests.cli.options import READING, Options, flag

_VISITS = Annotated[
    list[str] | None,
    flag("With --wide, the response's columns if the headers are unclear: 'week*'.", "--y", metavar="COLUMN"),
]

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


class _Command(TyperCommand):
    """Of a flag that takes one value and is repeated, the last counts, and that is noted."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and not option.multiple:
                typer.echo(f"Note: {option.opts[0]} takes one value, so only the last of {count} counts.", err=True)
        return super().parse_args(ctx, args)


def repeat_interrupt(unraisable: Any) -> None:
    """Python discards a Ctrl-C that lands in a finaliser or a fork's hook, so send it again."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(unraisable)


@contextmanager
def reported() -> Iterator[None]:
    """Bad input ends in one message and status 2. A request to stop unwinds as Ctrl-C does, ending the workers."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError, MemoryError) as error:
        from mixedtests.report.text import printable

        typer.echo(f"Error: {printable(str(error) or 'There is not enough memory for this analysis.')}", err=True)
        raise typer.Exit(2) from None
    except (KeyboardInterrupt, RuntimeError) as error:
        # joblib fails to tidy up if Ctrl-C comes just as its workers start.
        if isinstance(error, RuntimeError) and not isinstance(error.__context__, KeyboardInterrupt):
            raise
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(130) from None


def _register(declaration: Callable[..., None], shared: Collection[str], runner: str, *arguments: str) -> None:
    """A subcommand with the parameters and docstring of a function, and the `shared` options.

    The module `runner` is imported only when it runs. A declared parameter may reword a shared one.
    """
    everyone = inspect.signature(Options).parameters
    own = dict(inspect.signature(declaration).parameters)
    if "y" not in shared:  # a formula names the response
        own.setdefault("y", everyone["y"].replace(annotation=_VISITS))

    def command(**values: Any) -> None:
        options = Options(**{key: values.pop(key) for key in everyone if key in values})
        given = {key: value for key, value in values.items() if value is not None and value is not False}
        with reported():
            import_module(f"mixedtests.cli.{runner}").run(*arguments, given, options)

    common = [own.get(name, everyone[name]) for name in everyone if name in shared or name in own]
    first = [each for each in common if each.name in ("file", "y", "groups")]
    parameters = [*first, *(own[name] for name in own if name not in everyone), *common[len(first) :]]
    parameters.sort(key=lambda each: each.default is not each.empty)
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(_name(declaration), cls=_Command, help=declaration.__doc__)(command)


def _name(declaration: Callable[..., None]) -> str:
    return declaration.__name__.replace("_", "-")


def runs(test_name: str) -> Callable[[Callable[..., None]], None]:
    """Register the subcommand of a test, which has all the shared options."""
    shared = inspect.signature(Options).parameters
    return lambda declaration: _register(declaration, shared, "run", _name(declaration), test_name)


def runs_module(runner: str, *shared: str) -> Callable[[Callable[..., None]], None]:
    """Register a subcommand that reads a file, with some more of the shared options."""
    return lambda declaration: _register(declaration, (*READING, *shared), runner)
