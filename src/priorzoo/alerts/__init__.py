"""Warnings: the registry of their codes, the type that carries one, and raising or silencing them."""

from priorzoo.alerts.alert import Alert, Answer, gravest_first, labelled, reworded
from priorzoo.alerts.raising import audible, silence, warn
from priorzoo.alerts.registry import BLOCKING, NOTE, Stage
from priorzoo.alerts.running import run_checks

__all__ = [
    "BLOCKING",
    "NOTE",
    "Alert",
    "Answer",
    "Stage",
    "audible",
    "gravest_first",
    "labelled",
    "reworded",
    "run_checks",
    "silence",
    "warn",
]
