"""From the table's rows to the randomisation units."""
