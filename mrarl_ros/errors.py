"""The one exception that users are meant to see."""


class UserError(ValueError):
    """An error in the user's input. Its message names the parameter, file or argument at fault.

    The command line prints the message alone and exits with status 2.
    """
