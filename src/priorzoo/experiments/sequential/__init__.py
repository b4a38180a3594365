"""Tests that may be read at any time: the mixture sequential probability ratio test, and its confidence sequences."""
