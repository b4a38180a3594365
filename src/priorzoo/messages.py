"""Messages whose remedies are data, so that Python, the command line and the page each word them their own way.

Write `f"Use {option('family', 'negbin')}."`. Until it is shown, the text holds the option and its value between
two private characters, so it can be joined, stored and sent like any other.
"""

import json
import re
import shlex
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"  # Unicode keeps these for a program's internal use.
_MARKED = re.compile(f'{_OPEN}(\\["[a-z_]+", [ -~]*\\]){_CLOSE}')
_OF_READING = ("sheet", "encoding", "separator", "decimal")
_REPEATED = {"effects": "effect", "priors": "prior", "covariates": "covariate", "segments": "segment"}
_REPEATED |= {"guardrails": "guardrail", "arms": "arm"}
"""Python takes a list of these, and the command line a flag for each."""
_COMMANDS = {"learn_prior": "learn"}
"""The functions that a message may name in place of an argument, and their commands."""


class Option(NamedTuple):
    """An argument that a message names, and the value that it asks for, if any."""

    name: str
    value: Any = None


Wording = Callable[[Option], str]


def option(name: str, value: object = None) -> str:
    """An option, by its name in Python, to stand in a message's text. A value is anything that JSON holds."""
    return f"{_OPEN}{json.dumps([name, value])}{_CLOSE}"


def in_python(option: Option) -> str:
    """As in `family="negbin"`."""
    if option.name in _COMMANDS:
        return f"pz.{option.name}"
    written = f"{option.name}="
    if isinstance(option.value, bool):
        written += str(option.value)
    elif option.value is not None:
        written += json.dumps(option.value, ensure_ascii=False)
    return f"read_table(..., {written})" if option.name in _OF_READING else written


def as_flag(option: Option) -> str:
    """As in `--family negbin`."""
    if option.name in _COMMANDS:
        return f"`priorzoo {_COMMANDS[option.name]}`"
    flag = "--" + _REPEATED.get(option.name, option.name).replace("_", "-")
    if option.value is None or option.value is True:
        return flag
    if option.value is False:
        return f"--no{flag[1:]}"
    values = option.value if isinstance(option.value, list) else [option.value]
    if isinstance(option.value, dict):
        values = [f"{key}={value}" for key, value in option.value.items()]
        if option.name == "prior":
            flag = "--prior-for"
    return " ".join(f"{flag} {_for_a_shell(str(value))}" for value in values)


def _for_a_shell(text: str) -> str:
    """Double quotes work in every shell, but leave $ and ` alive."""
    if re.fullmatch(r"[\w.=]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


class Message(str):
    """Text in Python's wording, which remembers the options in it."""

    marked: str
    """The text with its options as data. Use this to put one message inside another."""

    def __new__(cls, text: str) -> Self:
        marked = text.marked if isinstance(text, Message) else text
        message = super().__new__(cls, _worded(marked, in_python))
        message.marked = marked
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.marked,)

    @property
    def options(self) -> list[Option]:
        """The options that it names, in order."""
        return [_read(found) for found in _MARKED.findall(self.marked)]

    def worded(self, wording: Wording) -> str:
        """The text with each option put in another way."""
        return _worded(self.marked, wording)


def _worded(marked: str, wording: Wording) -> str:
    return _MARKED.sub(lambda found: wording(_read(found[1])), marked)


def _read(written: str) -> Option:
    try:
        return Option(*json.loads(written))
    except (ValueError, TypeError):  # A user's own text held the two characters.
        return Option(written)


def worded(lines: Iterable[str], wording: Wording) -> list[str]:
    """Lines for one kind of reader, whether or not they name options."""
    return [Message(line).worded(wording) for line in lines]
