"""All that an experiment's checks look at."""

from typing import NamedTuple

from priorzoo.arrays import Array
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.guardrails import Guardrail, Settings
from priorzoo.experiments.other_readings import ReadingResult
from priorzoo.experiments.regressions.study import Study


class ExperimentContext(NamedTuple):
    """The response's comparison under each reading, its guardrails', and what was said of the split."""

    main: ArmComparison
    other_readings: list[ReadingResult]
    guardrails: list[Guardrail]
    guardrail_settings: Settings
    intended_shares: Array
    split_was_stated: bool

    @property
    def study(self) -> Study:
        """The primary metric's study."""
        return self.main.study

    @property
    def units(self) -> Units:
        """The primary metric's randomisation units."""
        return self.main.summary.units
