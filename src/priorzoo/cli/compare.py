"""`priorzoo compare` and `priorzoo advise`."""

from dataclasses import asdict
from typing import Annotated

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.folder import OutFolder
from priorzoo.cli.options import (
    Format,
    GroupPrior,
    Level,
    Out,
    Sampling,
    Scaling,
    Source,
    Workers,
    Zero,
    grouped,
    option,
)
from priorzoo.messages import as_flag, worded


@grouped
def compare(
    source: Source,
    sampling: Sampling,
    prior: Annotated[
        list[str] | None,
        option(
            "A prior, a method such as mle, or the set shrinkage. Repeat it. The default is the zoo and mle.",
            "Model",
            "SPEC",
        ),
    ] = None,
    method: Annotated[str, option("The method for every prior.", "Model")] = "slice",
    zero: Zero = None,
    group_prior: GroupPrior = None,
    scaling: Scaling = "standard",
    level: Level = 0.95,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Fit one data set under many priors, and say what depends on the prior."""
    from priorzoo.reports.contents import contents
    from priorzoo.reports.html import safe_file_name

    output.check_format(format)
    folder = out and OutFolder(out, ("coefficients", "shifts", "scores", "power_scaling", "summary"), ["fits/*.nc"])
    result = pz.compare(
        **source.arguments(),
        **asdict(sampling),
        priors=prior,
        zero=zero,
        group_prior=group_prior,
        method=method,
        scaling=scaling,
        level=level,
    )
    found = contents(result)
    tables = dict(found.tables)
    if format != "json":
        tables.pop("summary")
        tables["shifts"] = tables["shifts"].round(2) + 0.0
        if "power_scaling" in tables:  # For the eye, only what is flagged.
            flagged = tables.pop("power_scaling").query("diagnosis != 'fine'")
            if len(flagged):
                tables["power_scaling"] = flagged
            else:
                found.findings.append("Power-scaling flags no coefficient under any prior.")
    extra = {"verdict": result.verdict()}
    output.emit(format, tables, about=found.about, findings=found.findings, warnings=found.warnings, extra=extra)
    if folder:
        for position, (label, fit) in enumerate(result.fits.items(), 1):
            folder.save(f"fits/{position}_{safe_file_name(label)}.nc", fit.save)
        folder.finish(result, found)


@grouped
def advise(
    source: Source,
    effect: Annotated[
        list[float] | None, option("A largest plausible effect, as a log odds or rate ratio. Repeat it.", None, "SIZE")
    ] = None,
    prior: Annotated[list[str] | None, option("A candidate. Repeat it. The default is the zoo.", None, "SPEC")] = None,
    replicates: Annotated[int, option("Simulated responses at each effect size.")] = 100,
    seed: Annotated[int, option("The same seed gives the same result.")] = 1,
    measure: Annotated[
        str, option("mse, of the slopes, or to rank by prediction log_score, brier or prediction_mse.", None, "NAME")
    ] = "mse",
    race: Annotated[bool, option("Drop a candidate once it has clearly lost.")] = True,
    workers: Workers = None,
    level: Level = 0.95,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Simulate on your own rows, and say which prior is most accurate for them."""
    from priorzoo.reports import rankings

    output.check_format(format)
    folder = out and OutFolder(out, ("priors", "by_effect", "by_pattern"))
    result = pz.advise(
        **source.arguments(),
        effects=effect,
        priors=prior,
        replicates=replicates,
        seed=seed,
        measure=measure,
        race=race,
        workers=workers,
        level=level,
    )
    tables = {"priors": result.table()}
    if format == "json":
        tables |= {"by_effect": result.by_effect(), "by_pattern": result.by_pattern()}
    shown, verdict = rankings.advice_table(result.table()), result.verdict()
    extra = {"recommended": result.recommended, "verdict": worded(verdict, as_flag)}
    output.emit_ranking(format, tables, shown, result.describe(), verdict, warnings=result.warnings, extra=extra)
    if folder:
        folder.finish(result)
