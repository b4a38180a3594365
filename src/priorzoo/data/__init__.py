"""From a table and a formula to a Design."""
