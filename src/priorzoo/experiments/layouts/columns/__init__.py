"""What a column's name and values suggest that it is."""
