"""The tuned constants of `train`, each with its reason. ``scripts/cross_validate.py`` judges them.

A tuple of five has a value for each level, from full size to a sixteenth.
"""

from typing import NamedTuple

# --- The examples

MAX_BYTES = 400 << 20  # of examples in memory; the rest waits in temporary files
PIECE_SIDE, PIECE_RIM = 1280, 128  # a large image is cut up, with a rim of context round each piece
#: Labels are strokes if they cover less than the first share of the images; or less than the second
#: and fewer than so many pixels.
STROKE_SHARES, STROKE_PIXELS = (0.15, 0.6), 2500
MOST_MARKED = 0.4  # of the labelled pixels, if they are to count as marks on a ground
MOST_MARKS_MISSED = 0.4  # by the best cut of their darkness
LEAST_ELONGATION = 25  # outline squared over area: up to 17 for nuclei, and 40 or more for type

# --- Validation

HELD_OUT_IMAGES = 0.25  # they tell the error on new images
HELD_OUT_REGIONS = 0.2  # of the other images; they outvote one odd image
MOST_OF_A_CLASS = 0.6  # that may be held out, so that it can still be learned
REGION_SIDE = 256  # at most; smaller ones lie too near the pixels that are learned from
VALIDATION_SIDE, VALIDATION_PIXELS = 512, 2.5e6  # the tiles that choices are made on
REPORTED_PIXELS = 3e7  # that the reported error is measured on
FEWEST_TO_JUDGE = 200  # held-out pixels of a class; with fewer, its Dice is mostly luck
NOTHING_LEARNED = 0.97  # times the errors of always giving one answer
MOST_SINGLES = 0.02  # one table with more of its pixels seen only once may have memorized them

# --- Effort, as a share of the time for a whole plan

FULL_EFFORT_PIXELS, EFFORT_POWER = 250_000, 1.3  # fewer labelled pixels get less of everything
FEWEST_TABLES = 24  # in a stage of the model, however few the examples
WORTH_OF_STROKES = 100  # times that of other labelled pixels
PILOT_EFFORT, PILOT_COST = 0.05, 0.07  # the latter with its validation
PROBE_EFFORT = 0.25  # of two coarse stages, which tell whether the images have an up and a down
TRIAL_EFFORT = 0.3  # enough to tell which stages help, and about what the error will be
QUICK_EFFORT, QUICK_CHAINS = 0.3, 2  # of a preview
HASTY_EFFORT = 0.05  # when there is no time at all
LEAST_EFFORT, FEWEST_CROPS = 0.01, 8
TABLES_POWER, CROP_POWER = 0.6, 0.15  # of the effort; a few large crops would each sway a stage
SHARE_OF_PILOTS = 0.6  # of a time limit that a whole plan must fit in, for pilots to be worth it

# --- Choices, by ratios of validation losses

#: The harm from which an augmentation is used less, that at which not at all, and the negligible
#: share of the loss. New images differ from the examples more than held-out ones do, above all in
#: exposure, so some harm is worth it.
Harm = tuple[float, float, float]
SLIGHT_HARM: Harm = (1.08, 1.5, 0.002)
GREAT_HARM: Harm = (2.0, 8.0, 0.01)
MOSTLY_TURNED = 0.75  # with fewer of the crops turned, flips are worth a pilot each
#: The ratio that colours as they are must reach, and the negligible share of the loss. They fail at
#: an exposure that held-out pixels seldom have, and on empty fields: a small gain is no reason.
CLEARLY_BETTER = (0.9, 0.05)
#: The augmentations that stand for another lamp or scanner. They are judged first, on their own.
OF_EXPOSURE = ("contrast", "gamma", "lighting", "exposure", "haze", "dimming", "tint", "fraying")
#: The share of the loss that a repeated stage must remove; a finer one is dearer to apply. A spare
#: one can take a third of the time.
LEAST_GAINS, GAIN_OF_A_SPARE = (0.02, 0.01, 0.0, 0.0, 0.0), 0.08
TOWARDS_DICE, LEAST_DICE = 0.6, 0.65  # of the way from the cut with the fewest errors; it costs few

# --- The stages


class StagePlan(NamedTuple):
    level: int
    tables: int
    radius: int  # of the window, in pixels of the level; wider ones only add reach
    crop: tuple[int, ...]  # slices, rows and columns at full size
    crops: int
    candidates: int = 640  # tests on offer in a round; a multiple of 64
    boldness: float = 1.0  # times the learning rate: fewer tables must each do more
    subsample: float = 1.0  # times the usual pixels for each table
    hidden: float = 0.0  # the share of a class's errors that may be left by skipping sure pixels
    depth: int = 1  # how many levels it reads features of, from its own up
    plain: bool = False  # whether its crops are spared most augmentations
    spare: bool = False  # whether it is a second plain one, which must clearly pay
    afresh: bool = False  # whether it starts another chain of the ensemble
    anchor: float = 0.0  # the weight with which unlabelled pixels keep the class that they have

    @property
    def rim(self) -> int:
        """At a crop's cut edge, the pixels that see too little to be learned from."""
        return (self.radius // 2 << self.level) if self.level else self.radius


class Chain(NamedTuple):
    """Stages of which each corrects the one before."""

    levels: tuple[int, ...]
    plain: int = 0  # how many of them, at the end, learn from plain crops


class Kind(NamedTuple):
    chain: Chain  # like a U-Net it starts fine, so that coarse stages know what the details say
    stages: tuple[StagePlan, ...]  # for each level; a coarse table costs next to nothing to apply
    augmentations: dict[str, tuple[float, float]]
    when_plain: tuple[str, ...] = ()  # the augmentations of plain crops, besides turns
    harm: Harm = GREAT_HARM
    harm_of_turns: Harm = SLIGHT_HARM
    harm_in_regions: Harm = SLIGHT_HARM  # of turns, if no whole image is held out
    harm_of_flips: Harm = SLIGHT_HARM
    #: Of a flip, to a model of upright images. A long model gains more from a direction than that.
    harm_to_probe: Harm = (1.2, 1.9, 0.002)
    ensemble: tuple[Chain, ...] = ()  # that are learned first, and averaged with the chain


#: The last stage for strokes. It learns them as they are, and changes as little else as it can.
#: The features of coarser levels let it tell one place from another.
OBEYING = StagePlan(
    0, 200, 2, (1, 1024, 1024), 16, candidates=128, boldness=1.4, hidden=0.01, depth=3, anchor=0.01
)
LEAST_EDGE = 0.22  # in spreads of the shades; before that stage, weaker ones are blurred across
#: A class then loses this many times the logarithm of its share; but at most a rim of so many
#: pixels, and so much of its strokes.
SHARE_WEIGHT, RIM_AT_RISK, STROKES_AT_RISK = 2.0, 0.8, 0.13
CHAIN_OF_A_WINDOW = Chain((0, 0, 0))  # the user's window is meant at full size
SMALLEST_SIDE = 8  # of an image at the coarsest level
MOST_HIDDEN = 0.04  # of a class, by skipping sure pixels; coarse stages may be blind to it
SURE_LEADS = (3.0, 4.0, 5.0, 6.0, 9.0, 14.0)  # in log-odds, to choose from

# --- Features

SURROUNDINGS = 6  # the radius, at a sixteenth, that shades are standardized over; wider was worse
LEAST_SPREAD = 0.2  # of the examples' contrast
#: Roughness, as a share of that contrast, under which a place is blank; and what it then counts.
#: It is little more than rounding, since smooth parts of a real image must count.
FLAT, WEIGHT_OF_FLAT = 1e-5, 0.001

# --- The stream of crops

MOST_CROPS = 6000  # of a stage; in tiny images, more only repeat each other
NARROWEST_CROP = 256  # that less effort may make of a wider one
BATCH_BYTES = 800 << 20  # for the planes of a stage's crops
BALANCED_CROPS = 1 / 3  # are centred on each class equally often, so that rare ones are met
AS_EXPOSED = 0.25  # are left so if shades are read as they are, to show what brightness does tell
VOTES_OF_A_BLANK = 4  # of a labelled pixel's 16
CALIBRATING_JOBS = 4  # whose values set the scale of the planes

# --- Boosting

RUNS = 28000  # of 32 pixels, drawn from the crops by their errors, that a stage learns from
FITTED_PIXELS = 56000  # drawn anew for each round
CHOOSING_PIXELS = 19000  # of those, that tests are chosen on; on fewer, more of them win by luck
TRIED_AGAIN = 0.45  # of the candidates are tests that have paid, half of them moved by a pixel
PAIRS, MIXED_PAIRS = 0.45, 0.3  # of the others compare two points; and of those, two planes
NEARNESS = 2.1  # a point is offered as often as its distance to minus this power
LEARNING_RATE = (0.5, 0.35)  # without noise in the labels, and with nothing but noise
MOST_LEARNING_RATE = 0.7  # which a short stage may use
L2_REGULARIZATION = (0.003, 0.018)  # likewise; as a share of all pixels' evidence
LEAST_EVIDENCE = 4.0  # added to that, for when there are few pixels
CONVERGED = 0.002  # of the loss without learning; a stage that gets there needs no more tables
LARGEST_STEP = 3.0  # in log-odds
SPREADS = 3.0  # a plane's byte is half way to its end at so many mean deviations

# --- The kinds of input. An augmentation has a chance and a range.

_OF_GREY_AND_COLOUR = {
    "zoom": (0.7, 0.3),
    "stretch": (0.3, 0.1),
    "rotation": (0.7, 45.0),
    "tilt": (0.3, 8.0),
    "sharpness": (0.7, 1.2),
    "grain": (0.5, 0.25),
    "contrast": (0.9, 0.5),
    "gamma": (0.7, 0.3),
    "lighting": (0.7, 0.5),
    "exposure": (0.9, 0.35),  # with twice this, a model unlearns what brightness does tell
    "tint": (0.9, 0.25),
    "margin": (0.25, 130.0),  # these also teach a model what an odd neighbourhood does to its scale
    "corners": (0.2, 0.08),
}
#: Without a few very pale and very dark crops, brightness as it is would be trusted.
_OF_SHADES = _OF_GREY_AND_COLOUR | {"haze": (0.25, 0.6), "dimming": (0.2, 0.6)}
_OF_CUBES = _OF_SHADES | {
    "zoom": (0.7, 0.2),
    "stretch": (0.9, 0.15),
    "tilt": (0.9, 12.0),
    "sharpness": (0.5, 0.7),  # these two go slice by slice
    "grain": (0.3, 0.15),
}
_OF_MARKS = _OF_GREY_AND_COLOUR | {
    "fading": (0.3, 0.4),
    "pens": (0.24, 0.66),
    "show-through": (0.2, 0.45),
    "grain": (0.3, 0.25),
    "blank": (0.1, 0.8),
    "zoom": (0.5, 0.25),  # resampling blurs the edges that matter
    "rotation": (0.2, 45.0),
}
_OF_BINARY = {
    "zoom": (0.6, 0.06),
    "stretch": (0.5, 0.04),
    "rotation": (0.3, 45.0),
    "tilt": (0.5, 3.0),
    "fraying": (0.3, 0.2),
}
ONLY_IN_PICTURES = ("margin", "corners", "blank")  # they would wipe out a small volume

# Strokes are soon learned by heart, so many timid tables are summed, as in a forest.
_FOR_STROKES = (
    StagePlan(0, 120, 2, (1, 192, 192), 54, candidates=128, boldness=0.35),
    StagePlan(1, 200, 6, (1, 192, 192), 110, candidates=128, boldness=0.25),
    StagePlan(2, 200, 4, (1, 384, 384), 50, candidates=128, boldness=0.25),
)
KINDS = {
    # Even a fine stage needs wide crops. In narrow ones the coarse stages lack their context, so it
    # would learn to overrule them. For the same reason it leaves alone what they are sure of.
    # Resampling smears what is a pixel wide, so the full size learns from plain crops. It has a
    # second stage for such details, which the trial drops for most images.
    "shades": Kind(
        Chain((2, 4, 3, 2, 1, 1, 0, 0), plain=2),
        (
            StagePlan(0, 48, 5, (1, 768, 768), 28, hidden=0.5),
            StagePlan(1, 128, 5, (1, 768, 768), 64, hidden=0.5),
            StagePlan(2, 240, 4, (1, 768, 768), 192),
            StagePlan(3, 240, 3, (1, 768, 768), 216),
            StagePlan(4, 240, 3, (1, 1024, 1024), 148),
        ),
        _OF_SHADES | {"blank": (0.04, 1.4)},
        when_plain=("exposure", *ONLY_IN_PICTURES),  # they smear nothing
        harm_of_turns=(1.0, 2.5, 0.002),  # pilots on few pictures vary, so use some all the same
        harm_in_regions=(2.5, 3.5, 0.01),  # one image has a direction by chance
    ),
    # The edges of marks are what matters, and pages come in thousands.
    "marks": Kind(
        Chain((1, 3, 1, 0)),
        (
            StagePlan(0, 144, 6, (1, 320, 320), 235, subsample=2, hidden=0.03),
            StagePlan(1, 56, 6, (1, 384, 384), 435, subsample=2, hidden=0.01),
            StagePlan(2, 200, 5, (1, 512, 512), 305, subsample=2),
            StagePlan(3, 200, 4, (1, 640, 640), 200, subsample=2),
        ),
        _OF_MARKS,
        harm_of_turns=(0.95, 1.25, 0.002),  # script has a slant, which only a long model learns
    ),
    # Coarse stages learn black and white by heart, so they only get what fine ones leave.
    # Resampling changes shapes by whole pixels, so the last stage sees them as they are.
    "binary": Kind(
        Chain((0, 0, 0, 3, 2, 0), plain=1),
        (
            StagePlan(0, 160, 16, (1, 384, 384), 400, subsample=1.6, hidden=0.02),
            StagePlan(1, 160, 8, (1, 512, 512), 92),
            StagePlan(2, 160, 6, (1, 640, 640), 74),
            StagePlan(3, 200, 6, (1, 768, 768), 52),
        ),
        _OF_BINARY,
        harm=(1.5, 2.5, 0.0),  # a rule may be exact; but pilots differ by up to a half by luck
        harm_to_probe=(2.5, 5.0, 0.002),  # a true symmetry may double the few errors that there are
    ),
    # Where voxels are cubes, a window has more to tell, and a coarse stage costs less to apply.
    "cubes of shades": Kind(
        Chain((1, 3, 2, 1, 1, 0)),
        (
            StagePlan(0, 128, 4, (1, 384, 384), 120, subsample=1.4, hidden=0.5),
            StagePlan(1, 288, 4, (1, 512, 512), 160, boldness=0.8, subsample=1.4, hidden=0.5),
            StagePlan(2, 240, 4, (1, 640, 640), 100),
            StagePlan(3, 240, 3, (1, 768, 768), 100),
        ),
        _OF_CUBES,
        harm_of_flips=(0.97, 1.05, 0.002),  # a body has sides, so a flip must earn its place
    ),
    # A fine chain places the edges, a coarse one tells regions apart, and each errs elsewhere.
    # Plain crops suit the painted image, and augmented ones other images.
    "strokes on shades": Kind(
        Chain((1, 2, 1)),
        _FOR_STROKES,
        _OF_SHADES,
        ensemble=(Chain((0,)), Chain((1,), plain=1), Chain((0,), plain=1)),
    ),
    # Marks are thin, and their features need no lessons in exposure.
    "strokes on marks": Kind(Chain((0,)), _FOR_STROKES, {}),
}
