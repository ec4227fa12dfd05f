"""The exceptions that the package raises on purpose."""

from typing import Any


class Error(Exception):
    """A failure with a message for the user, and the base of the package's other exceptions.

    Under MPI every rank raises it, so a script may catch it and go on.
    """


class InputError(Error, ValueError):
    """A bad argument, file or configuration. It is also a `ValueError`.

    No function turns finite input into NaN or infinity. It raises this instead, and names the
    value. Fields, velocities and positions may be up to 1e18 in size. A grid's spacing, a scale
    factor and a bias may be from 1e-18 to 1e18.

    NaN stands only for "there is none": in a table's empty bins and undefined ratios, in the
    figures of a particle mesh's `Step`, and in an `error_estimate` that was switched off.
    """


class CausticError(Error):
    """Trajectories cross before the time that was asked for.

    At a caustic the volume of an element reaches 0, and its density is infinite. From then on a
    place may hold several streams, which the series cannot describe. To go on, evolve with
    `at_caustic="continue"`. To put the caustic off, smooth the start more.

    Attributes:
        a: The scale factor of the first caustic.
        a_error: The error of that time. A time within it counts as past the caustic.
        position: Its x, y and z, in Mpc/h.
        snapshots: From `evolve`, the outputs before then, followed by the last valid state.
    """

    def __init__(
        self, a: float, position: tuple[float, float, float], a_error: float | None = None
    ) -> None:
        super().__init__(a, position)
        self.a = a
        self.a_error = a_error
        self.position = position
        self.snapshots: list[Any] = []

    def __str__(self) -> str:
        place = ", ".join(f"{x:.4g}" for x in self.position)
        return f"The first caustic forms at a = {self.a:.5g}, at ({place}) Mpc/h."
