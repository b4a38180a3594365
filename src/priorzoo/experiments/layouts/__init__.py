"""From an export in any layout to its units. What the user left open is suggested, beside the other readings."""
