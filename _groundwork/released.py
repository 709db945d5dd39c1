"""Keeping the members that a release had, and that the present design has no use for."""

from collections.abc import Callable


def forwards(*classes: type) -> Callable[[type], None]:
    """Decorate a class whose members are given to these. The manual's reference leaves them out."""

    def attach(members: type) -> None:
        for name, member in vars(members).items():
            if not name.startswith("__"):
                for each in classes:
                    setattr(each, name, member)

    return attach
