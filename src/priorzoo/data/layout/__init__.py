"""Finding the table among the other rows of a text file or a sheet."""
