"""The failures that reach a user as one message."""


class BvqpcoError(Exception):
    """A failure whose message names the cause and the fix. The command exits with status 1."""


class InputError(BvqpcoError, ValueError):
    """Bad input. The command exits with status 2."""


def missing_extra(purpose: str, extra: str) -> InputError:
    """Say which extra to install for a feature whose library is absent."""
    return InputError(
        f"{purpose} needs the '{extra}' extra, which is not installed. "
        f'In the project\'s folder, run: pip install ".[{extra}]"'
    )
