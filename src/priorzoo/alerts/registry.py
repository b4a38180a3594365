"""Every warning that priorzoo gives: its code, its severity, what it means, and the function that checks for it.

To add a check, write a function in `priorzoo/checks/` that takes its stage's subject and returns `Alert`s, and add
its line here. A warning with no function arises in the course of other work, such as reading a file.
docs/warnings.md is made from this table. A released code never changes.
"""

from enum import Enum
from typing import NamedTuple

NOTE, CAUTION, BLOCKING = SEVERITIES = ("note", "caution", "blocking")


class Check(NamedTuple):
    """One kind of warning."""

    code: str
    severity: str
    meaning: str
    function: str | None = None
    """Its module in `priorzoo.checks`, and its name. One function may give several codes."""
    two_parts: bool = False
    """Whether that function can judge a fit whose zeros have a formula, as a whole."""


class Stage(Enum):
    """When checks run, and what their functions take. The value heads their table in the manual."""

    DATA = "Data and formulas"
    FITTING = "Priors and methods"
    DRAWS = "A fit's draws"
    """They take a `Fitted`."""
    MODEL = "A fit against its data"
    """They take a `Fitted`, whose `warnings` hold what the checks above them found."""
    UNUSED_COLUMNS = "A fit against the rest of its table"
    """They take a `Fitted` and the `Table`."""
    LIFT = "Lifts"
    """They take a `LiftContext`."""
    PREDICTION = "Predictions and cross-validation"
    EXPERIMENT = "Experiments"
    """They take an `ExperimentContext`."""
    HISTORY = "Past tests"
    """They take a `History` and the prior that was learned from it."""
    CAMPAIGN = "Campaigns"
    """They take a `CampaignContext`."""
    RANKING = "A campaign's tables"
    """They take a `RankingContext`."""
    STORED = "Saved fits"


# fmt: off
REGISTRY: dict[Stage, tuple[Check, ...]] = {
    Stage.DATA: (
        Check("file", NOTE, "How the file or a column was read: rows skipped, spellings merged, marks taken as missing"),
        Check("rows_dropped", CAUTION, "Rows with missing values, or with no trials, exposure or frequency, were left out."),
        Check("merged_labels", CAUTION, "A column was read as numbers, so labels such as 2.1 and 2.10 are one value. Use `C()`."),
        Check("column_left_out", NOTE, "The `.` in a formula leaves out a row counter or an offset's column."),
        Check("identifier_as_predictor", CAUTION, "A predictor looks like an id. Remove it, or make it a group term."),
        Check("formula_reading", CAUTION, "The formula means something else in R, drops a square, or counts the exposure twice."),
        Check("one_row_groups", CAUTION, "Each level of a group term has one row, and that is no count or total, so the prior decides its sd."),
        Check("weights_like_counts", CAUTION, "Whole-number weights were taken as survey weights. For repeated rows, use `frequency`."),
    ),
    Stage.FITTING: (
        Check("separation", CAUTION, "Some terms predict rows perfectly, so the prior drives them. Compare priors."),
        Check("collinearity", CAUTION, "The data cannot tell some columns' effects apart, so the prior drives them."),
        Check("underdetermined", CAUTION, "The data alone cannot fix so many coefficients. Compare shrinkage priors."),
        Check("prior_ignored", CAUTION, "The method takes no prior, so yours was not used."),
        Check("prior_left_out", CAUTION, "A prior could not be fitted, so the comparison lacks it."),
        Check("data_dependent_prior", CAUTION, "The conjugate prior's recipe uses the data twice, which narrows the intervals."),
        Check("improper_prior", NOTE, "The conjugate prior is improper, so there is no Bayes factor."),
        Check("divergences", CAUTION, "NUTS diverged, so part of the posterior may be missed."),
        Check("missed_mode", CAUTION, "The posterior is multimodal, and the draws or the estimate miss a mode. Use `slice`, or a wider prior."),
        Check("quadrature_fallback", NOTE, "Quadrature could not reach its accuracy, so the figures are from MCMC."),
        Check("poor_approximation", CAUTION, "A normal approximation or a linearised variance rests on too few events. Use `slice`."),
        Check("boundary_estimate", CAUTION, "A dispersion, zero-inflation or variance estimate lies on the edge of its range."),
        Check("survey_design", NOTE, "How the intervals were adjusted to the survey's design"),
    ),
    Stage.DRAWS: (
        Check("missing_moments", CAUTION, "A posterior mean or variance does not exist. Rely on the median and the interval.", "fits.moments:check_moments"),
        Check("short_chains", CAUTION, "Sampling stopped at its limit, short of the `effective_size` asked for."),
        Check("not_converged", CAUTION, "R-hat or an effective sample size falls short. Raise `draws` as it says.", "fits.convergence:check_convergence"),
    ),
    Stage.MODEL: (
        Check("uncentred_intercept", CAUTION, "The intercept's own prior applies far from the data. Centre the predictors.", "fits.centring:check_intercept_prior"),
        Check("prior_conflict", CAUTION, "Prior-data conflict of the coefficients. Check the prior's units, or widen it.", "fits.coefficient_conflict:check_coefficient_priors"),
        Check("scale_prior_conflict", CAUTION, "Prior-data conflict of a group sd, an extra parameter or a learned scale", "fits.scale_conflict:check_scale_priors"),
        Check("prior_bound", CAUTION, "The posterior presses on a bound of a uniform prior. Move the bound.", "fits.prior_bounds:check_uniform_bounds", two_parts=True),
        Check("average_prediction", CAUTION, "The average prediction is far from the sample's mean. Use the formula that it names.", "fits.average_prediction:check_average_prediction", two_parts=True),
        Check("overdispersion", CAUTION, "Counts or totals vary more than the family allows. Use the term or family that it names.", "fits.dispersion:check_overdispersion", two_parts=True),
        Check("excess_zeros", CAUTION, "There are more zeros than the model expects. Use a hurdle or zero inflation.", "fits.zeros:check_excess_zeros"),
        Check("uneven_zeros", CAUTION, "The share of zeros changes with a predictor that the zero part lacks. Use the `zero` that it names.", "fits.zeros:check_uneven_zeros", two_parts=True),
        Check("uncentred_slope", CAUTION, "A random slope's predictor lies far from 0. Centre it.", "fits.centring:check_random_slopes", two_parts=True),
        Check("family_caveat", CAUTION, "The family's coefficients do not have their usual meaning at these estimates.", "fits.dispersion:check_family_caveats"),
        Check("too_few_rows", CAUTION, "The coefficients leave too few rows to estimate the overdispersion.", "fits.dispersion:check_residual_freedom", two_parts=True),
    ),
    Stage.UNUSED_COLUMNS: (
        Check("clustered_rows", CAUTION, "Rows that share an id are correlated. Add a random effect. Only columns named as ids, people or places are tested.", "fits.unused_columns:check_unused_identifiers", two_parts=True),
    ),
    Stage.LIFT: (
        Check("merged_arms", CAUTION, "Labels of the treatment or the segments were merged as numbers.", "lifts.assumptions:check_merged_labels"),
        Check("default_control", CAUTION, "No control was named, and another level than the baseline sounds like one.", "lifts.control:check_default_control"),
        Check("prior_baseline", CAUTION, "A one-sided prior is measured from another level than the control. Set `reference`.", "lifts.control:check_prior_baseline"),
        Check("arms_misfit", CAUTION, "The formula cannot follow the arms' or segments' own rows. Use the one that it names.", "lifts.misfit:check_arms"),
        Check("pulled_lift", CAUTION, "The prior or the method pulls a lift further from the data than chance explains.", "lifts.misfit:check_arms"),
        Check("nested_groups", CAUTION, "A group term holds the treatment, so the lift assumes whether the arms share their groups.", "lifts.nested_groups:check_nested_groups"),
        Check("approximate_lift", CAUTION, "The lift's intervals rest on a normal approximation, under separation.", "lifts.assumptions:check_normal_approximation"),
    ),
    Stage.PREDICTION: (
        Check("incomplete_rows", CAUTION, "New rows with a gap or an unknown level were left blank."),
        Check("labels_matched", CAUTION, "New labels were matched with the fitted ones by their value as numbers."),
        Check("assumed_exposure", CAUTION, "No exposure was given, so predictions are for one unit of it."),
        Check("new_groups", CAUTION, "Some rows name no fitted group, so their predictions average over groups."),
        Check("unstable_mean", CAUTION, "A prediction, slope or hypothesis has no stable posterior mean, so the median is given."),
        Check("huge_mean", CAUTION, "A predicted count's mean may pass 1e12, so a bound of its prediction interval is blank."),
        Check("point_hypothesis", NOTE, "An exact equality has no probability under a prior with no spike there. Ask for a range."),
        Check("slope_omits_jumps", CAUTION, "A term may jump with the predictor, and a derivative leaves that out."),
        Check("prior_medians", NOTE, "Under `prior_only`, predictions and lifts that have no stable mean are medians."),
        Check("counted_rows", CAUTION, "A fitted row with a `frequency` gets one new response, so the draws' sum is no total."),
        Check("thinned_draws", NOTE, "Fewer draws were used, to save time or memory."),
        Check("unreliable_loo", CAUTION, "Pareto k is too high on many rows. Cross-validate by refitting, with `kfold`."),
        Check("unreliable_kfold", CAUTION, "Few of a refit's draws come near a held-out response, so the score is probably too low."),
        Check("untrained_terms", CAUTION, "A fold's training rows lack a level, so the prior alone predicts its effect."),
        Check("close_models", CAUTION, "The best model's lead is within noise."),
        Check("paired_by_position", CAUTION, "Two fits' rows are sorted alike, so another order among equal rows would not show."),
    ),
    Stage.EXPERIMENT: (
        Check("sample_ratio_mismatch", BLOCKING, "The arms' sizes miss the stated `split` (p < 0.001). Find the cause.", "experiments.sample_ratio_mismatch:check_sample_ratio"),
        Check("uneven_split", CAUTION, "The sizes are not even and no `split` was stated, or they count visits and not people.", "experiments.sample_ratio_mismatch:check_sample_ratio"),
        Check("split_not_checked", CAUTION, "The denominator, such as clicks, was not randomised, so the stated `split` could not be tested.", "experiments.sample_ratio_mismatch:check_sample_ratio"),
        Check("ambiguous_goal", BLOCKING, "The response is named as a harm, such as churn or cost. Give `goal`.", "experiments.readings:check_other_readings"),
        Check("ambiguous_denominator", BLOCKING, "Another denominator changes the winner.", "experiments.readings:check_other_readings"),
        Check("ambiguous_average", BLOCKING, "The winner depends on whether the response holds totals or averages.", "experiments.readings:check_other_readings"),
        Check("ambiguous_unit", BLOCKING, "Another randomisation unit changes the winner.", "experiments.readings:check_other_readings"),
        Check("ambiguous_per", BLOCKING, "The winner depends on whether rows or units are counted.", "experiments.readings:check_other_readings"),
        Check("ambiguous_running_totals", BLOCKING, "The winner depends on whether the rows are running totals.", "experiments.readings:check_other_readings"),
        Check("ambiguous_blanks", BLOCKING, "The winner depends on whether a blank response is a no.", "experiments.readings:check_other_readings"),
        Check("confounded_split", BLOCKING, "The arms' shares change over time or by region, and stratifying changes the winner (Simpson's paradox).", "experiments.readings:check_other_readings"),
        Check("changing_split", CAUTION, "As `confounded_split`, where the winner stays the same", "experiments.readings:check_other_readings"),
        Check("other_reading", NOTE, "What another denominator or unit would give", "experiments.readings:check_other_readings"),
        Check("not_concurrent", BLOCKING, "The arms ran one after the other.", "experiments.randomisation:check_concurrency"),
        Check("guardrail_breach", BLOCKING, "The leading arm breaks a guardrail.", "experiments.guardrails:check_guardrails"),
        Check("other_arm_breach", CAUTION, "An arm that does not lead breaks a guardrail.", "experiments.guardrails:check_guardrails"),
        Check("ambiguous_guardrail", BLOCKING, "Another reading of a guardrail differs on whether the leader breaks it.", "experiments.guardrails:check_guardrails"),
        Check("changing_lift", CAUTION, "The lift differs between the test's halves, as under a novelty effect.", "experiments.novelty:check_novelty"),
        Check("units_in_several_arms", CAUTION, "Some units, but not nearly all, are in more than one arm.", "experiments.randomisation:check_shared_units"),
        Check("covariate_imbalance", CAUTION, "The arms differ in a covariate or segment (p < 0.001).", "experiments.randomisation:check_balance"),
        Check("strong_prior", CAUTION, "Your prior pulls the lift over three standard errors from the data's.", "experiments.model:check_distance_from_data"),
        Check("formula_misfit", BLOCKING, "Your formula's lift is over three standard errors from the data's.", "experiments.model:check_distance_from_data"),
        Check("history_conflict", CAUTION, "The lifts are larger than the past tests behind a learned prior lead one to expect. Check the data.", "experiments.history:check_history"),
        Check("history_of_another_metric", CAUTION, "A prior that was learned from a rate, a count or an amount is used for another of those.", "experiments.history:check_history"),
        Check("covariate_left_out", NOTE, "There are too few units to adjust for a covariate.", "experiments.model:check_covariates"),
        Check("few_large_units", CAUTION, "A few units carry the estimate, so a winner needs a higher chance.", "experiments.model:check_large_units"),
        Check("assumed", NOTE, "What was chosen for you, such as the control"),
        Check("rows_left_out", NOTE, "Subtotals, duplicates or rows with gaps were left out."),
    ),
    Stage.HISTORY: (
        Check("only_winners", CAUTION, "Too few past tests lost or were flat, as under publication bias. Add the missing ones.", "histories.selection:check_selection"),
        Check("extreme_test", CAUTION, "A past test's arms clearly differ tenfold, as when tracking breaks. Check it.", "histories.unlike_tests:check_extreme_tests"),
        Check("mixed_units", CAUTION, "The past tests' rates fall in two far groups, or their estimates and standard errors differ in size a hundredfold.", "histories.unlike_tests:check_units"),
        Check("tests_left_out", CAUTION, "Some past tests have one arm, no control, no events or too few units."),
        Check("ambiguous_history", CAUTION, "Another reading of the past tests is as likely as the one taken. Say which is right."),
    ),
    Stage.CAMPAIGN: (
        Check("partial_run", CAUTION, "Some samples are not yet computed. Run the same command again.", "campaigns.run:check_completeness"),
        Check("failed_fits", CAUTION, "An estimator has no estimate in some samples, so it is not ranked.", "campaigns.fits:check_failures"),
        Check("missing_intervals", CAUTION, "An estimator has no interval in some samples, which its coverage leaves out.", "campaigns.fits:check_intervals"),
        Check("undefined_scores", CAUTION, "A score of predictions is undefined for some fits.", "campaigns.fits:check_scores"),
        Check("doubtful_fits", CAUTION, "Some fits fell back to MCMC, ended short, used a median, diverged or may have missed a mode.", "campaigns.fits:check_statuses"),
        Check("mixed_versions", NOTE, "The run was resumed with other library versions.", "campaigns.run:check_versions"),
        Check("campaign_rows", CAUTION, "What was noted in reading the campaign's own files", "campaigns.run:check_files"),
        Check("fixed_truths", CAUTION, "Simulation-based calibration has truths that are not drawn, so its ranks need not be uniform."),
        Check("missing_ranks", CAUTION, "Simulation-based calibration leaves out the samples on which an estimator has no rank."),
        Check("rate_not_kept", CAUTION, "With no intercept, `advise` cannot simulate your observed rate."),
    ),
    Stage.RANKING: (
        Check("mixed_rejections", CAUTION, "A rejection rate mixes power with type I error. Split it by `truth`.", "campaigns.rankings:check_rejection_rate"),
        Check("positive_estimand", CAUTION, "An estimand that cannot be negative is tested against 0. Subtract its null value.", "campaigns.rankings:check_positive_estimands"),
        Check("cancelling_bias", CAUTION, "Biases of opposite signs cancel in an average over coefficients.", "campaigns.rankings:check_average_bias"),
        Check("incomplete_estimates", CAUTION, "An estimator has no estimate of a term or estimand in the table, so it is not ranked there.", "campaigns.rankings:check_incomplete"),
        Check("estimands_left_out", NOTE, "An average over coefficients leaves out the spec's estimands.", "campaigns.rankings:check_estimands_left_out"),
        Check("samples_left_out", NOTE, "`exists` left out the samples on which an estimator fails.", "campaigns.rankings:check_samples_left_out"),
        Check("dropped_estimators", NOTE, "The campaign behind advice does not rank the estimators that its race dropped.", "campaigns.rankings:check_dropped"),
    ),
    Stage.STORED: (
        Check("unclassified", CAUTION, "A warning in a fit that was saved without codes, or with a code that this release lacks"),
    ),
}
# fmt: on
CHECKS = {check.code: check for checks in REGISTRY.values() for check in checks}
