"""The tuned constants of `train`, each with its reason. ``scripts/cross_validate.py`` judges them.

The stages and augmentations of each kind of input are in `plan_templates`.
"""

from typing import NamedTuple

# --- The examples

#: The bytes of examples that are held in memory. The rest waits in a temporary file.
MAX_BYTES = 400 << 20
#: A large image is cut into tiles of at most this side, each with a halo of context. In pixels.
TILE_SIDE = 1280
TILE_HALO = 128
#: Labels count as strokes if they cover less than `STROKE_SHARE` of the pixels; or less than
#: `STROKE_SHARE_IF_TINY` of them, and fewer than `STROKE_PIXELS`.
STROKE_SHARE = 0.15
STROKE_SHARE_IF_TINY = 0.6
STROKE_PIXELS = 2500
#: A class counts as marks on a ground only if it has at most this share of the labelled pixels,
MAX_MARKED_SHARE = 0.4
#: if the best threshold on darkness makes at most this many errors for each marked pixel,
MAX_MARK_ERRORS = 0.4
#: and if its outline squared over its area is this much: nuclei have up to 17, and type 40 or more.
MIN_ELONGATION = 25

# --- Validation

#: The share of the images that is held out whole. They tell the error on new images.
HELD_OUT_IMAGE_SHARE = 0.25
#: The share of the other images that is held out in regions. These outvote one odd image.
HELD_OUT_REGION_SHARE = 0.2
#: No more of a class is held out, so that it can still be learned.
MAX_HELD_OUT_CLASS_SHARE = 0.6
#: The largest side of a held-out region. Smaller ones lie too near the training pixels.
REGION_SIDE = 256
#: The side of the crops that choices are made on, and how many pixels they have in all.
VALIDATION_SIDE = 512
VALIDATION_PIXELS = 2.5e6
#: How many pixels the reported error is measured on, at most.
REPORTED_PIXELS = 3e7
#: With fewer held-out pixels of a class, its Dice is mostly luck.
MIN_HELD_OUT_PIXELS = 200
#: A model has learned nothing if it makes this share of the errors of always giving one answer.
NOTHING_LEARNED = 0.97
#: A single table may have memorized its pixels if more of them have a pattern seen only once.
MAX_SINGLETON_SHARE = 0.02

# --- Effort, which is a share of the time that a whole plan takes

#: Fewer labelled pixels get less effort: their share of this number, to this power.
FULL_EFFORT_PIXELS = 250_000
EFFORT_POWER = 1.3
#: The fewest tables in a stage of the final model, however few the examples.
MIN_TABLES = 24
#: A pixel of a stroke earns as much effort as this many pixels of a whole mask.
STROKE_PIXEL_WORTH = 100
#: The effort of a pilot model, and what it costs together with its validation.
PILOT_EFFORT = 0.05
PILOT_COST = 0.07
#: The effort of the probe: two coarse stages that tell whether the images have an up and a down.
PROBE_EFFORT = 0.25
#: The effort of the trial model: enough to tell which stages help, and about what the error is.
TRIAL_EFFORT = 0.3
#: The effort of a preview, and how many chains of an ensemble it keeps.
PREVIEW_EFFORT = 0.3
PREVIEW_CHAINS = 2
#: The effort when there is no time at all.
FALLBACK_EFFORT = 0.05
MIN_EFFORT = 0.01
MIN_CROPS = 8
#: A stage's tables and the sides of its crops shrink with the effort to these powers. The crops
#: shrink because a few large ones would each sway a stage.
TABLES_POWER = 0.6
CROP_POWER = 0.15
#: Pilots are only worth their time if a whole plan fits in this share of the time limit.
TIME_SHARE_FOR_PILOTS = 0.6

# --- Choices, by ratios of validation losses


class Tolerance(NamedTuple):
    """How much an augmentation may harm: the validation loss with it, over the loss without it.

    New images differ from the examples more than held-out ones do, above all in exposure, so some
    harm is worth it.
    """

    full_use: float  # up to this ratio, it is used as planned
    no_use: float  # from this ratio on, it is not used
    negligible: float  # the share of an untrained model's loss that is too little to care about


LOW_TOLERANCE = Tolerance(full_use=1.08, no_use=1.5, negligible=0.002)
HIGH_TOLERANCE = Tolerance(full_use=2.0, no_use=8.0, negligible=0.01)
#: If a smaller share of the crops is turned, each flip is worth a pilot by itself.
MOSTLY_TURNED = 0.75
#: The ratio of losses that absolute colours must reach, and the negligible share of the loss. They
#: fail at an exposure that held-out pixels seldom have, and on empty fields, so a small gain is no
#: reason to read them.
ABSOLUTE_LOSS_RATIO = 0.9
ABSOLUTE_NEGLIGIBLE_LOSS = 0.05
#: The augmentations that stand for another lamp or scanner. They are judged first, by themselves.
EXPOSURE_AUGMENTATIONS = (
    "contrast",
    "gamma",
    "lighting",
    "exposure",
    "haze",
    "dimming",
    "tint",
    "fraying",
)
#: The share of the loss that a repeated stage must remove, for each level from full size to a
#: sixteenth. A finer stage is slower to apply.
MIN_GAIN_BY_LEVEL = (0.02, 0.01, 0.0, 0.0, 0.0)
#: The share of what some class's Dice lacks that an optional stage must make up; a second one twice
#: that. It can take a third of the time, and smaller gains in a trial seldom hold on new images.
MIN_GAIN_IF_OPTIONAL = 0.06
NEGLIGIBLE_DICE = 0.002
#: For each level, the share of a stage's gain in the trial whose planes the final model goes
#: without; and the fewest planes that it keeps.
DROPPED_GAIN_BY_LEVEL = (0.25, 0.18, 0.06, 0.0, 0.0)
MIN_PLANES = 3
#: Objects drop only this much of that, since what mends their shapes gains few pixels; and so does
#: restoration, whose time goes to tables.
GENTLE_PRUNING = 0.35
#: The final bias moves the decision threshold this share of the way from that with the fewest
#: errors to that with the best Dice, which adds few errors. A lower Dice counts as `MIN_DICE`.
DICE_BIAS_SHARE = 0.4
MIN_DICE = 0.65

# --- The stages

#: Before the last stage for strokes, scores are blurred across edges weaker than this, in standard
#: deviations of the intensities.
MIN_EDGE_CONTRAST = 0.22
#: A class's score is then lowered by this many times the logarithm of its share of the image; but
#: it loses at most a boundary layer of so many pixels, and this share of its strokes.
CLASS_PRIOR_WEIGHT = 2.0
MAX_BOUNDARY_LOST = 0.8
MAX_STROKES_LOST = 0.13
#: The least side of an image at the coarsest level, in pixels of that level.
MIN_COARSE_SIDE = 8
#: How many pixels of a class may stay wrong by an early exit, for each that is found already. So
#: none of a class is skipped that the coarse stages are blind to.
MAX_SKIPPED_PER_FOUND = 0.05
#: The early-exit margins to choose from, in log-odds.
EARLY_EXIT_MARGINS = (3.0, 4.0, 5.0, 6.0, 9.0, 14.0)

# --- Features

#: Intensities are standardized over this radius, in pixels at a sixteenth. Wider was worse.
STANDARDIZING_RADIUS = 6
#: The least standard deviation that they are divided by, as a share of the examples' contrast.
MIN_DEVIATION = 0.2
#: A place is blank if its roughness is under this share of that contrast. It is little more than
#: rounding, since smooth parts of a real image must count.
BLANK_ROUGHNESS = 1e-5
#: The weight of a blank place in the local mean and deviation.
BLANK_WEIGHT = 0.001

# --- The crops

#: The most crops of a stage. In tiny images, more only repeat each other.
MAX_CROPS = 6000
#: Less effort makes no crop narrower than this many pixels.
MIN_CROP_SIDE = 256
#: The most memory for the planes of a stage's crops.
MAX_PLANE_BYTES = 800 << 20
#: The share of the crops that is centred on each class equally often, so that rare ones are met.
BALANCED_CROP_SHARE = 1 / 3
#: If absolute intensities are read, this share of the crops keeps its exposure, to show what
#: brightness does tell.
ORIGINAL_EXPOSURE_SHARE = 0.25
#: The votes of a pixel in a made-up empty field. A labelled pixel has 16.
EMPTY_FIELD_VOTES = 4
#: How many jobs of crops set the scale of the planes.
CALIBRATION_JOBS = 4

# --- Boosting

#: How many runs of 32 pixels a stage learns from. They are drawn from the crops by their errors.
RUNS_PER_STAGE = 28000
#: How many of their pixels are drawn anew for each round.
PIXELS_PER_ROUND = 56000
#: How many of those the tests are chosen on. On fewer, more tests win by luck.
SELECTION_PIXELS = 19000
#: The share of the candidate tests that repeats useful ones, half of them moved by a pixel.
REPEATED_TEST_SHARE = 0.45
#: The share of the other candidates that compares two points; and of those, two planes.
TWO_POINT_SHARE = 0.45
TWO_PLANE_SHARE = 0.3
#: A point of the window is proposed in proportion to its distance, to minus this power.
DISTANCE_POWER = 2.1
#: The learning rate for labels without noise, and for labels that are nothing but noise.
LEARNING_RATE_IF_CLEAN = 0.5
LEARNING_RATE_IF_NOISY = 0.35
#: The highest learning rate, which a short stage may use.
MAX_LEARNING_RATE = 0.7
#: The L2 regularization for clean and for noisy labels, as a share of all pixels' total hessian.
L2_IF_CLEAN = 0.003
L2_IF_NOISY = 0.018
#: L2 regularization that is added to that, for when there are few pixels.
L2_CONSTANT = 4.0
#: A stage needs no more tables once its loss is this share of the loss without learning.
CONVERGED_LOSS_SHARE = 0.002
#: The largest Newton step, in log-odds.
MAX_NEWTON_STEP = 3.0
#: A plane's byte is half way to its end at this many mean deviations from the median.
PLANE_DEVIATIONS = 3.0

# --- Restoration

#: The learning rate and the L2 regularization of the squared error.
LEARNING_RATE_FOR_INTENSITIES = 0.35
L2_FOR_INTENSITIES = 0.001
#: About how many pixels the linear mix before a stage is fitted to.
MIX_PIXELS = 80_000
#: How many jobs of crops those are spread over.
MIX_JOBS = 12
#: The share of the squared error that a term of that mix must remove, for each unit of its cost.
MIN_MIX_GAIN = 0.001
#: A restored image is measured, so its input is cut off only this far beyond the examples' values.
RESTORATION_HEADROOM = 100.0
#: The pairs' own exposures count as learned if a pilot's loss with them is below this, over that
#: of a pilot that ignores them.
LEARNED_EXPOSURE_LOSS_RATIO = 0.35
#: Few or noisy ideal images are soon learned by heart. So a stage goes without the share of its
#: tables that raised the trial's held-out error by more than this share.
NEGLIGIBLE_RISE_OF_ERROR = 0.002
#: Intensities count as exact if their squared error is this share of their variance.
EXACT_LOSS_SHARE = 1e-4
