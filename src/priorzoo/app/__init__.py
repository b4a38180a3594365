"""The web page: parse, call, show."""
