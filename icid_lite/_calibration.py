"""The calibrated rule's tuned numbers, each with its reason. docs/method.md says how they were set."""

from typing import NamedTuple

LEVEL, ROUGHNESS, SHAPE, JOINT = range(4)  # the kinds of view

INTERVALS = 8  # compared at a time; centres are drawn from the same
AUTO_PSI = 16  # what psi="auto" means here: the ψ at which the rest were tuned
TUNED_WINDOW, TUNED_LEVEL_CELLS = 50, 4  # likewise
WARM_UP = 5  # the first interval that may alert; the one before gives the first noise
# Samples in a shape. Short ones fill their cells within an interval; longer ones found no more.
SHAPE_LENGTH = 8
# A shape is scaled by the size that this percentage of shapes stay under, which outliers do not touch.
SHAPE_PERCENTILE = 90
# A field that moves at fewer of its samples than this is at rest, and left to the level view.
# Otherwise one blip, which marks several steps and shapes, would pass for a change.
RESTING = 0.15
# The share of the distance within that comes from the side after. A burst differs from its
# neighbour as much as from the past, and this cancels it.
AFTER_SHARE = 0.7
# What would alert at this α ends the old behaviour, which then serves for comparison no more.
CUT_ALPHA = 3.0
# The interval before the last is wholly new if they lie apart by less than this share of the score.
ALIKE = 0.25
SPACING = 3  # the least number of intervals between alerts, as one change raises that many scores
MEMORY = 200  # intervals over which the usual is averaged, so that it follows a slow drift
PRIOR = 16  # intervals after which a view's own history counts as much as the expectation
# A ratio enters the history as at most this many deviations. So a change cannot deafen the rule,
# while something that keeps coming back is learned in time.
CLIP = 2.0
# The threshold's rise per factor e in the number of fields, each of which is a chance to be wrong.
PER_FIELD = 0.09


class Split(NamedTuple):
    """A way to split the latest intervals into before and after."""

    after: int  # intervals after the split
    passage: int  # intervals that are left out between the sides
    share: float  # of the threshold


SPLITS = (
    Split(after=2, passage=0, share=1.0),  # the quickest
    Split(after=2, passage=1, share=1.0),  # for gradual change
    Split(after=3, passage=0, share=0.7),  # has the most evidence for a small one
)


class Calibration(NamedTuple):
    """The numbers for one kind of view."""

    floor: float  # added to the noise, or a coarse or noiseless signal would have none
    least: float  # a lower score is no more than a few odd samples make
    local: float  # the weight of these intervals' noise against the long run's
    steady: float  # the least variation of the ratio that is believed
    expected: float  # its expected variation before there is a history...
    wander: float  # ...which grows with noise / floor to this power
    unit: float  # deviations per unit of α: ratios have far longer tails than a normal variable
    ceiling: float  # the most per unit of α, so that no history hides an overwhelming change
    shrink: float  # floor and least fall with w to this power


CALIBRATIONS = {
    # A level drifts in ordinary use, so it is expected to wander, and its ratio has the longest tails.
    LEVEL: Calibration(
        floor=0.006, least=0.03, local=0.3, steady=0.04, expected=0.032, wander=1.7, unit=5.5, ceiling=10.0,
        shrink=1.0,
    ),
    # Steps and shapes ignore the level. Neither is expected to wander, and the local noise serves.
    ROUGHNESS: Calibration(
        floor=0.035, least=0.04, local=1.0, steady=0.045, expected=0.0, wander=0.0, unit=2.3, ceiling=1.2,
        shrink=1.0,
    ),
    # Many cells have much sampling noise, hence the high floor.
    SHAPE: Calibration(
        floor=0.11, least=0.09, local=1.0, steady=0.075, expected=0.0, wander=0.0, unit=2.6, ceiling=4.0,
        shrink=0.6,
    ),
    # It holds all the levels, so it wanders too.
    JOINT: Calibration(
        floor=0.02, least=0.03, local=0.4, steady=0.04, expected=0.1, wander=0.3, unit=3.4, ceiling=1.3,
        shrink=0.5,
    ),
}  # fmt: skip


class KernelSize(NamedTuple):
    psi: int
    partitions: int


def kernel_sizes(psi: int, partitions: int) -> dict[int, KernelSize]:
    """Each kind of view's share of a detector's ψ and t.

    A field alone needs few cells, or their sampling noise drowns a small shift. Shapes have many
    dimensions and need many. Some 256 cells, over all partitionings, serve each about equally.
    """
    alone = KernelSize(psi=max(2, psi // 4), partitions=-(-partitions // 8))
    shape = KernelSize(psi=4 * psi, partitions=-(-partitions // 50))
    return {LEVEL: alone, ROUGHNESS: alone, SHAPE: shape, JOINT: alone._replace(psi=psi)}
