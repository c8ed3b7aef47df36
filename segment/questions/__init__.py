"""Showing the user spots to name: to teach from, or to check the results by."""
