from typer.testing import CliRunner

from mixedtests.cli import app
from tests.support import ROOT

DATASETS = ROOT / "mixedtests/datasets"
SLEEP = ["constant-mean", DATASETS / "sleepstudy.csv", "--y", "Reaction", "--groups", "Subject", "--seed", "0"]


def _invoke(arguments, status, stdin):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def command(*arguments, stdin=None):
    """What a command that succeeds prints."""
    return _invoke(arguments, 0, stdin).stdout


def refusal(*arguments):
    """The one message of a command that is refused."""
    outcome = _invoke(arguments, 2, None)
    (message,) = (line for line in outcome.stderr.splitlines() if not line.startswith("Note: "))
    assert not outcome.stdout
    return message
