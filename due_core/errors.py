"""The exceptions that due_core raises on purpose."""


class InputError(ValueError):
    """A network, a demand or a setting cannot be used; the message names the cause."""


class ConvergenceError(RuntimeError):
    """A solver could not bring a step within the certificate's tolerance."""
