"""Every flag and public name of the release f9c72ff is still there."""

import inspect
import json

from helpers import FIXTURES

import demts
from demts.cli.main import parser_for

RELEASED = json.loads((FIXTURES / "v3" / "interface.json").read_text(encoding="utf-8"))


def test_flags():
    for command, flags in RELEASED["flags"].items():
        assert set(flags.split()) <= set(parser_for(command).format_help().replace(",", " ").split())


def test_parameters_keep_their_names_and_places():
    for name, released in RELEASED["parameters"].items():
        parameters = inspect.signature(getattr(demts, name)).parameters
        assert set(released.split()) <= set(parameters), name
        positional = [key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
        assert all(old == new for old, new in zip(released.split(), positional)), name


def test_attributes():
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes.split()) <= set(dir(getattr(demts, name))), name
