import click
import pytest
from inside import cli
from support import run

NUMERIC_FLAGS = [
    (name, option)
    for name, command in cli.commands.items()
    for option in command.params
    if isinstance(option.type, click.types.FloatParamType | click.types.IntParamType)
]


@pytest.mark.parametrize(("command", "option"), NUMERIC_FLAGS, ids=lambda value: getattr(value, "name", value))
def test_a_numeric_flag_takes_only_finite_numbers(command, option):
    for value in ("nan", "inf", "-inf", "1e999"):
        message = run(command, f"{option.opts[0]}={value}", status=2).stderr
        assert f"Invalid value for '{option.opts[0]}'" in message
