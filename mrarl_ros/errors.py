"""The one exception that users are meant to see."""


class UserError(ValueError):
    """A mistake in what the user gave us. Its message names the culprit.

    The command line prints the message alone and exits with status 2.
    """
