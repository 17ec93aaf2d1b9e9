"""The errors that end a command with a message in place of a traceback."""


class UserError(Exception):
    """A bad command line, config or file. The text names the place, the cause and the cure."""


class Failure(Exception):
    """Something other than the user's input keeps a command from doing its job."""
