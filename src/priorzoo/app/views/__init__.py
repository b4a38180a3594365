"""The page's views, one a file. Only the one on show is computed."""
