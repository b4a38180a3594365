"""Whether a campaign ran whole, on one set of libraries, and on all the rows of its files."""

from priorzoo.alerts import Alert
from priorzoo.simulations.results.context import CampaignContext


def check_completeness(campaign: CampaignContext) -> list[Alert]:
    """A warning if some samples are missing."""
    done, wanted = campaign.tally.samples, campaign.manifest["replicates"] * len(campaign.layout.scenarios)
    if done >= wanted:
        return []
    text = (
        f"This run is partial: {done:,} of {wanted:,} samples. Run the same `priorzoo simulate` command to finish it."
    )
    return [Alert("partial_run", text)]


def check_versions(campaign: CampaignContext) -> list[Alert]:
    """A note if the libraries changed between its runs."""
    if len(campaign.manifest["versions"]) == 1:
        return []
    text = "The run was resumed with other library versions, so it may differ from an unbroken run."
    return [Alert("mixed_versions", text)]


def check_files(campaign: CampaignContext) -> list[Alert]:
    """What was noted when the user's own rows were read."""
    return [Alert("campaign_rows", text) for text in campaign.manifest.get("notes", ())]
