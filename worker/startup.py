"""What stops a process from starting."""

# The exit status of a process whose settings are wrong. Starting it again would not help.
MISCONFIGURED = 2


class StartupError(Exception):
    """A message for the operator that names cause and mend, and never holds a password."""

    def __init__(self, message: str, *, exit_status: int = MISCONFIGURED) -> None:
        super().__init__(message)
        self.exit_status = exit_status
