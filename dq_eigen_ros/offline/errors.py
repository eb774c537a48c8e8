"""Errors that the command line prints in a form of their own."""


class NothingToRead(ValueError):
    """The input gives no report. The first argument says so, and the others are lines of advice."""
