"""The flag --silence, which every command that prints warnings takes."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from priorzoo import alerts
from priorzoo.cli.options import option

_Codes = Annotated[list[str] | None, option("Do not print warnings with this code. Repeat for more.", "Output", "CODE")]


def with_silence(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with that flag."""

    @wraps(command)
    def run(silence: list[str] | None = None, **values: Any) -> None:
        with alerts.silence(*silence or ()):
            command(**values)

    own = inspect.signature(command)
    flag = inspect.Parameter("silence", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Codes)
    run.__signature__ = own.replace(parameters=[*own.parameters.values(), flag])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {"silence": _Codes}
    return run
