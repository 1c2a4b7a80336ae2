"""What the odometer tells the rest of the smoother."""

from typing import NamedTuple


class Step(NamedTuple):
    """What happened since the frame before. Changes of light are in log chroma."""

    shift: complex = 0j
    """The change of the light."""
    variance: float = 0.0
    """What that adds to the light's variance. It is infinite at the first frame and at a cut."""
    travel: float = 0.0
    """Of the camera, in widths of the view."""
    shared: complex = 0j
    """The change that this frame and the last show by themselves, if the light is on the move."""
    haste: float = 0.0
    """By how much the correction may outrun its pace, since anyone can see the light change."""
    intruded: bool = False
    """Something has lately come into view, which an estimator may take for the light."""
    obscured: bool = False
    """This frame may be part of a fade or show a hand, so its estimate is not worth having."""
    lost: bool = False
    """It shows nothing of the keyframe either, so another scene may be coming out of the dark."""
    unevenness: float = 0.0
    """The variance of the change across the view. Under mixed light, estimates are worth less."""
    withheld: complex = 0j
    """The change that is measured, but too small to be told from the camera's own doings."""
    brightens: bool = False
    """This frame is plainly brighter than the last."""
    cut: bool = False
    """Another view, all of a sudden."""
    reopens: bool = False
    """An unknown view, after frames that showed nothing. It may be a new shot or the old one."""
    leaves: bool = False
    """With a cut or a reopening: the odometer will look out for the view before."""
    returns: bool = False
    """That view is back. The shift counts from the step that left it."""

    @property
    def plain(self) -> bool:
        """Whether the light is changing fast enough for anyone to see."""
        return self.haste > 0

    @property
    def is_uneventful(self) -> bool:
        """Whether the view is the same, and its light all but so."""
        return not (self.shared or self.haste or self.obscured or self.cut or self.reopens)


NO_STEP = Step()
