"""Every tuned number of the smoother. `docs/methods.md` has the equations that they stand in.

Angles are in log chroma, where `DEGREE` is one degree. Brightness is in e-folds, its natural log.
"Time constants" are seconds times the `smoothing` setting.
"""

from dataclasses import dataclass

from streamcc.core.color.spaces import DEGREE


@dataclass(frozen=True)
class Tuning:
    """Each field gives its unit, and then what goes wrong if it is too high or too low."""

    # Which frames are looked at.

    longest_rest: float = 0.205
    """Seconds between two, while nothing happens. High: a small change is noticed late. Low:
    slow."""
    slowest_resting_frame: float = 0.055
    """Seconds between frames, beyond which each is looked at. High: slow video follows a dimmer in
    steps. Low: slow."""
    waking_shift: float = 0.02
    """Share by which a channel's mean code may change unwatched. High: the first frames of a mild
    lamp keep its cast. Low: a hand-held camera never rests."""
    waking_motion: float = 0.45
    """Change of the codes, over their spread; a cut gives 1 or more. High: cuts are noticed late.
    Low: as above."""
    unwatched_change: float = 1.5 * DEGREE
    """About the most that `waking_shift` lets pass. High: a mild lamp is followed slowly. Low: a
    drift over several frames is undone in one, as flicker."""

    # What one view shows.

    noise_codes: float = 1.5
    """8-bit codes of blotchy noise. High: a lamp in a dim room is missed. Low: noise is a lamp."""
    grain: float = 0.04
    """E-folds of contrast that a plain surface shows. High: faint patterns go unused. Low: plain
    blocks match by chance."""
    least_weight: float = 3.0
    """Cells of gray that a view needs. High: a small mask is blank. Low: one cell decides."""

    # Finding a block again.

    reach_cells: int = 6
    """Cells that a block may move up or down. High: slow. Low: a tilt loses the view."""
    distance_cost: float = 0.2
    """Squared grains for each squared cell moved. High: motion is missed. Low: plain blocks
    roam."""
    misfit_share: float = 0.7
    """Of a block's variance, the misfit at which it is not found. High: cuts are missed. Low: blur
    loses the view."""
    company: int = 3
    """Neighbours that must move with a block. High: small things are lost. Low: chance matches."""
    detail_grains: float = 2.0
    """Grains of contrast at which a block counts half as a pattern. High: soft views have none.
    Low: noise is a pattern."""

    # What the blocks agree on.

    block_error: float = 0.5 * DEGREE
    """Of a perfect match. High: a small screen joins the majority. Low: the majority splits."""
    unmatched_error: float = 4 * DEGREE
    """Of a block that was not found. High: a blurred view has no say. Low: objects have one."""
    half_vote_weight: float = 0.15
    """Mean cell weight at which a block has half a vote. High: bright grays rule. Low: deep colours
    and shadows do."""
    surface_spread: float = 0.14
    """Share of a change by which surfaces differ. High: objects join in. Low: a lamp splits
    them."""
    outlier_sigmas: float = 4.0
    """Where a block stops counting. High: screens pull. Low: the answer is noisy."""
    majority: float = 2.0
    """Times the support of no change that a change needs. High: a lamp on part of the view is
    missed. Low: a large object is a lamp."""
    precision_floor: float = 1 * DEGREE
    """No block counts as more exact. High: noisy blocks count. Low: a few clean ones rule."""

    # How much of a change is believed.

    dead_sigmas: float = 1.7
    """Of the consensus. High: slow changes are lost. Low: motion makes the light wander."""
    least_shift: float = 0.3 * DEGREE
    """High: the correction trails a slow change. Low: it follows the codec."""
    biasing_noise: float = 3 * DEGREE
    """Of a block, at which the bias that it causes is as large as itself. High: the dark leaves a
    cast. Low: dim lamps are missed."""
    exposure_error: float = 2.5 * DEGREE
    """For each e-fold of exposure, by the tone curve. High: a dimmer is missed. Low: a fade
    tints."""
    veil_error: float = 30 * DEGREE
    """For each e-fold of contrast, as a hand or a flare makes. High: lamps are missed while the
    view blurs. Low: a hand is a lamp."""
    usual_contrast_loss: float = 0.03
    """E-folds that say nothing of a veil. High: a thin one is a lamp. Low: blur hides slow
    changes."""
    usual_contrast_gain: float = 0.12
    """The same the other way. It is more, since a moved block fits a plainer one best."""
    remainder_seconds: float = 3.0
    """For which a change too small to believe outlives its keyframe. High: errors add up. Low: a
    moving camera misses a dusk."""
    most_remainder: float = 2 * DEGREE
    """Of such a change. High: what a veil showed is believed later. Low: as above."""
    recent_seconds: float = 0.5
    """Over which shifts add up to a plain change. High: wander does too. Low: a dimmer does not."""
    plain_change: float = 1 * DEGREE
    """The least that is plain. High: a mild lamp is followed slowly. Low: the correction
    twitches."""
    slow_change: float = 7 * DEGREE
    """The same at four frames a second or fewer, as much else changes between slow ones."""
    plain_sigmas: float = 3.3
    """The same in errors of the consensus. High: a moving camera is slow to follow a lamp. Low:
    its motion makes the correction jump."""
    haste: float = 2.0
    """Times the excess over that, by which the correction may outrun its pace. High: a change that
    is barely plain makes it jump. Low: a lamp takes several frames."""
    unseen_change: float = 6 * DEGREE
    """Of a shift between slow frames, that may be the camera's doing. High: estimates throw the
    belief about. Low: it follows every twitch of the camera's own balance."""

    # Keyframes and cuts.

    renew_overlap: float = 0.5
    """Share of a keyframe left when it is replaced. High: errors add up. Low: few blocks vote."""
    lost_overlap: float = 0.12
    """And when it is lost. High: fast motion loses it. Low: cuts are missed."""
    return_overlap: float = 0.4
    """And when it is seen again. High: it is not recognised. Low: another view passes for it."""
    least_detail: float = 0.12
    """Share of patterned blocks in a view that shows something. High: cuts to soft views are late.
    Low: a hand is a cut."""
    odd_exposure: float = 0.7
    """E-folds from the keyframe that may be a flash or a fade. High: they are taken for the scene.
    Low: ordinary changes wait."""
    fade_exposure: float = 0.2
    """The same, if the brightness is still on the move. High: a keyframe is taken in a fade. Low:
    a moving camera outruns its keyframe."""
    unlike_level: float = 0.35
    """E-folds between the histograms of two views of different scenes. High: a fade hides a cut.
    Low: a hand before a moving camera is one."""
    unlike_chroma: float = 6 * DEGREE
    """The same for their colours."""
    odd_contrast: float = 0.5
    """The same in e-folds of contrast, for a veil."""
    passing_seconds: float = 0.5
    """For which an odd view is waited out. High: a new scene waits. Low: a flash is a scene."""
    flash_seconds: float = 0.17
    """For which a new view may turn out to be no shot. High: a short insert keeps the colours of
    its neighbours. Low: a flash is a shot."""
    hidden_seconds: float = 4.0
    """The same for a view that fades or is covered. High: a dark room waits. Low: a fade tints."""
    least_undoing: float = 2.7 * DEGREE
    """Of what a hand or a fade showed, that is undone at once. High: the colours are still wrong
    when the view is back. Low: the end of a fade flickers."""
    return_seconds: float = 30.0
    """For which an interrupted view is looked for. High: more searching. Low: a hand resets all."""
    cut_difference: float = 0.2
    """Mean e-folds between the frames of a cut. High: cuts are missed. Low: noise makes them."""
    cut_suddenness: float = 2.0
    """Times the recent difference between frames. High: cuts in action are missed. Low: a whip pan
    is a cut."""
    motion_seconds: float = 0.5
    """Over which that difference is remembered. High: quick cuts are missed. Low: jerks are
    cuts."""
    fade_rate: float = 0.4
    """E-folds in a second that may be a fade. High: a slow one tints. Low: keyframes wear out."""
    fade_seconds: float = 0.15
    """Over which that rate is taken. High: a switch is a fade. Low: noise interrupts a fade."""
    blind_drift: float = 4 * DEGREE
    """Of the light in a second in which nothing is matched. High: estimates throw the belief about.
    Low: a walk into another room goes unnoticed."""
    intrusion_seconds: float = 7.0
    """For which estimates may blame the light for half a view of new things. High: a wrong start
    sticks. Low: a shirt is a lamp."""
    moving_travel: float = 0.06
    """Widths of the view after which what is new came with the camera. High: a moving camera never
    mends a wrong start. Low: a shirt before a shaky one is a lamp."""
    intrusion_share: float = 0.1
    """Of the view, that counts as such. High: faces are lamps. Low: a wrong start sticks."""

    # The filter.

    urgent_shift: float = 2 * DEGREE
    """For which an estimate is made out of turn. High: a false shift stands for longer. Low:
    slow."""
    view_widths: float = 0.5
    """Of travel, after which an estimate has an error of its own. High: the first view's error
    stays. Low: the correction wanders with the camera."""
    jitter_seconds: float = 1.5
    """For which a jump of the estimates, with no change of light, counts against them. High: a
    wrong start sticks. Low: slides on a screen are lamps."""
    jitter_share: float = 0.55
    """Of such a jump's square, that is added to their variance. High and low as above."""
    confirming_sigmas: float = 1.8
    """Of that jitter, by which a shift that estimates repeat must stand out, to count as plain.
    High: slow frames trail a camera that hunts. Low: chance agreement makes the correction jump."""
    mixed_share: float = 1.2
    """The same for the variance of a change across the view. High: mixed light is left to the
    odometer. Low: in a doorway, estimates of the old light undo the new."""
    surprise_constants: float = 10.0
    """Time constants for estimates two sigmas away to overturn the belief. High: mistakes stick.
    Low: objects move it."""
    contradiction_sigmas: float = 3.0
    """By which an estimate must differ after a fade, for a new start. High: the old shot's light
    stays. Low: every fade changes the colours."""
    opening_seconds: float = 1.5
    """For which that is watched for. High: an object restarts it. Low: slow fades are missed."""

    # The audit.

    audit_seconds: float = 40.0
    """Over which changes are compared. High: old errors linger. Low: slow drifts escape."""
    giving_seconds: float = 1.5
    """In which a change is given back. High: a false one stays. Low: a late estimate undoes it."""
    confirmed_share: float = 0.7
    """Of a real change, what estimates show. High: real lamps are given back. Low: none is."""
    trust_log_odds: float = 4.0
    """That the odometer is right, before looking. High: a sunset is removed. Low: lamps are
    kept."""

    # The verdict.

    slack_sigmas: float = 0.4
    """By which the belief may waver unheeded. High: errors stay. Low: the correction wanders."""
    most_slack: float = 1 * DEGREE
    """However wide the belief. High and low as above."""
    slack_log_odds: float = 2.2
    """The same for the odds of white. High: a wrong verdict sticks. Low: it flips to and fro."""
    plain_cast: float = 5 * DEGREE
    """Beyond which footage is not thought right under the next lamp. High: a mild cast comes back
    with each lamp. Low: the estimator's error stays with right footage."""
    returning_share: float = 0.3
    """Of the change since a shot began with a cast, which makes the test for white more lenient.
    High: a mild cast after a strong one stays. Low: the lamp goes off and a tint remains."""
    rest_seconds: float = 4.0
    """Near white, for the light to be taken as white. High: a small cast stays. Low: a passing
    light loses its way."""

    # Two passes.

    linked_error: float = 2 * DEGREE
    """Of the odometer, within which estimates are pooled at a shot's start. High: other lights are
    pooled. Low: a thumb on the first frame decides."""
    same_light: float = 1.5 * DEGREE
    """Within which two shots of one view get one correction. High: a change of light is ignored.
    Low: a dialogue changes colour at each cut."""
    carrying: float = 2.0
    """Times the odometer's variance, for an estimate carried back to another light. High: the
    second pass gains little. Low: one light's error spreads to the next."""
    trusted_share: float = 0.6
    """Of a change between two frames, behind which the second pass may hide a move. High: an error
    in that change shows as flicker. Low: under a half, it cannot keep up with a lamp."""

    # The pace.

    slew: float = 2.7 * DEGREE
    """In a time constant. High: the move shows. Low: mistakes take long to mend."""
    step: float = 0.4 * DEGREE
    """The most of that in one frame. High: slow video flickers. Low: it lags."""
    unseen: float = 0.6 * DEGREE
    """A gap not worth closing. High: a cast stays. Low: the correction never rests."""
    behind_sigmas: float = 1.6
    """Of the belief, a gap beyond which the correction keeps up with any change. High: it trails a
    dimmer. Low: it follows the odometer's errors."""
    arrived: float = 0.02 * DEGREE
    """A gap at which a move is over. High: the last step to white shows. Low: the correction creeps
    on, and is made anew for every frame."""
    far: float = 10 * DEGREE
    """A gap beyond which a named estimator is followed at full rate. High: it is disobeyed for
    long. Low: it flickers."""
    takeover_constants: float = 3.0
    """Time constants for which it hurries, when estimating is turned on. High: it is unsteady for
    long. Low: the user's old light lingers."""
    known_error: float = 5 * DEGREE
    """Of a belief that ends a shot's opening. High: a dark start sticks. Low: openings flicker."""
    settled_gap: float = 1 * DEGREE
    """Within which `once` may lock. High: it locks early. Low: never."""


TUNING = Tuning()
