"""Computing and storing the chunks of a campaign."""
