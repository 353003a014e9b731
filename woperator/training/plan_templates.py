"""The tuned stages and augmentations for each kind of input, from which a plan is made."""

from typing import NamedTuple

from .settings import HIGH_TOLERANCE, LOW_TOLERANCE, Tolerance


class Augmentation(NamedTuple):
    """How often an augmentation is applied, and how strongly."""

    chance: float  # for each crop
    extent: float  # the largest amount, in the augmentation's unit


class StagePlan(NamedTuple):
    """How to learn one stage."""

    level: int  # it works on the image halved this many times
    tables: int
    radius: int  # of the window, in pixels of the level; wider ones only add reach
    crop_shape: tuple[int, ...]  # slices, rows and columns, at full size
    crops: int  # how many it learns from
    candidates: int = 640  # tests to choose among in a round; a multiple of 64
    learning_rate_scale: float = 1.0  # fewer tables must each do more
    subsample: float = 1.0  # times the usual number of pixels for each table
    skipped_errors: float = 0.0  # the share of a class's errors that an early exit may leave
    feature_levels: int = 1  # how many levels it reads features of, from `level` up
    plain_crops: bool = False  # whether its crops are spared most augmentations
    is_optional: bool = False  # whether it is a second stage on plain crops, which must clearly pay
    starts_chain: bool = False  # whether it starts another chain of the ensemble
    pseudo_label_weight: float = 0.0  # of unlabelled pixels, with the class predicted so far

    @property
    def crop_halo(self) -> int:
        """Return how many full-size pixels at a crop's cut edge see too little to be learned."""
        if self.level == 0:
            return self.radius
        return (self.radius // 2) << self.level


class ChainPlan(NamedTuple):
    """A sequence of stages, each of which corrects the one before."""

    levels: tuple[int, ...]
    plain_stages: int = 0  # how many of them, at the end, learn from plain crops
    first_radii: tuple[int, ...] = ()  # of its first stages, if they are to see less far than usual


class PlanTemplate(NamedTuple):
    """The plan for one kind of input, before it is fitted to the examples."""

    #: Like a U-Net it starts fine, so that coarse stages know what the details say.
    chain: ChainPlan
    #: The stage to use at each level. A coarse table costs next to nothing to apply.
    stages: tuple[StagePlan, ...]
    augmentations: dict[str, Augmentation]
    #: The augmentations that plain crops get, besides flips and right-angle rotations.
    plain_augmentations: tuple[str, ...] = ()
    #: The harm that is tolerated of augmentations in general.
    tolerance: Tolerance = HIGH_TOLERANCE
    #: The harm that is tolerated of turning the crops: with held-out images, and with only regions.
    turn_tolerance: Tolerance = LOW_TOLERANCE
    turn_tolerance_in_regions: Tolerance = LOW_TOLERANCE
    #: The harm that is tolerated of learning with one flip.
    flip_tolerance: Tolerance = LOW_TOLERANCE
    #: The harm that is tolerated of showing flipped images to a model of upright ones. A long model
    #: gains more from a direction than that short one does.
    probe_tolerance: Tolerance = Tolerance(full_use=1.2, no_use=1.9, negligible=0.002)
    #: Further chains, which are learned first and averaged with `chain`.
    ensemble: tuple[ChainPlan, ...] = ()


#: The last stage for strokes. It learns them as they are, and changes as little else as it can.
#: The features of coarser levels let it tell one place from another.
STROKE_FITTING_STAGE = StagePlan(
    level=0,
    tables=200,
    radius=2,
    crop_shape=(1, 1024, 1024),
    crops=16,
    candidates=128,
    learning_rate_scale=1.4,
    skipped_errors=0.01,
    feature_levels=3,
    pseudo_label_weight=0.01,
)
#: The chain if the user gives a window, which is meant at full size.
CHAIN_FOR_A_WINDOW = ChainPlan(levels=(0, 0, 0))

# --- Augmentations

#: These would wipe out a small volume.
AUGMENTATIONS_ONLY_IN_2D = ("margin", "corners", "blank")

_GREY_AUGMENTATIONS = {
    "zoom": Augmentation(chance=0.7, extent=0.3),
    "stretch": Augmentation(chance=0.3, extent=0.1),
    "rotation": Augmentation(chance=0.7, extent=45.0),
    "tilt": Augmentation(chance=0.3, extent=8.0),
    "sharpness": Augmentation(chance=0.7, extent=1.2),
    "grain": Augmentation(chance=0.5, extent=0.25),
    "contrast": Augmentation(chance=0.9, extent=0.5),
    "gamma": Augmentation(chance=0.7, extent=0.3),
    "lighting": Augmentation(chance=0.7, extent=0.5),
    # With twice this extent, a model unlearns what brightness does tell.
    "exposure": Augmentation(chance=0.9, extent=0.35),
    "tint": Augmentation(chance=0.9, extent=0.25),
    # These two also teach a model what an odd neighbourhood does to its standardization.
    "margin": Augmentation(chance=0.25, extent=130.0),
    "corners": Augmentation(chance=0.2, extent=0.08),
}
_INTENSITY_AUGMENTATIONS = _GREY_AUGMENTATIONS | {
    # Without a few very pale and very dark crops, absolute brightness would be trusted.
    "haze": Augmentation(chance=0.25, extent=0.6),
    "dimming": Augmentation(chance=0.2, extent=0.6),
}
_ISOTROPIC_AUGMENTATIONS = _INTENSITY_AUGMENTATIONS | {
    "zoom": Augmentation(chance=0.7, extent=0.2),
    "stretch": Augmentation(chance=0.9, extent=0.15),
    "tilt": Augmentation(chance=0.9, extent=12.0),
    # These two work slice by slice.
    "sharpness": Augmentation(chance=0.5, extent=0.7),
    "grain": Augmentation(chance=0.3, extent=0.15),
}
_MARK_AUGMENTATIONS = _GREY_AUGMENTATIONS | {
    "fading": Augmentation(chance=0.3, extent=0.4),
    "pens": Augmentation(chance=0.24, extent=0.66),
    "show-through": Augmentation(chance=0.2, extent=0.45),
    "grain": Augmentation(chance=0.3, extent=0.25),
    "blank": Augmentation(chance=0.1, extent=0.8),
    # Resampling blurs the edges that matter.
    "zoom": Augmentation(chance=0.5, extent=0.25),
    "rotation": Augmentation(chance=0.2, extent=45.0),
}
_BINARY_AUGMENTATIONS = {
    "zoom": Augmentation(chance=0.6, extent=0.06),
    "stretch": Augmentation(chance=0.5, extent=0.04),
    "rotation": Augmentation(chance=0.3, extent=45.0),
    "tilt": Augmentation(chance=0.5, extent=3.0),
    "fraying": Augmentation(chance=0.3, extent=0.2),
    "collage": Augmentation(chance=0.5, extent=128.0),
}

# --- Templates

# Even a fine stage needs wide crops. In narrow ones the coarse stages lack their context, so it
# would learn to overrule them. For the same reason it skips the pixels that they are confident of.
# Resampling smears what is a pixel wide, so the full size learns from plain crops. It has a second
# stage for such details, which the trial drops for most images.
_INTENSITIES = PlanTemplate(
    chain=ChainPlan(levels=(2, 4, 3, 2, 1, 1, 0, 0), plain_stages=2),
    stages=(
        StagePlan(
            level=0, tables=48, radius=5, crop_shape=(1, 768, 768), crops=28, skipped_errors=0.5
        ),
        StagePlan(
            level=1, tables=128, radius=5, crop_shape=(1, 768, 768), crops=64, skipped_errors=0.5
        ),
        StagePlan(level=2, tables=240, radius=4, crop_shape=(1, 768, 768), crops=192),
        StagePlan(level=3, tables=240, radius=3, crop_shape=(1, 768, 768), crops=216),
        StagePlan(level=4, tables=240, radius=3, crop_shape=(1, 1024, 1024), crops=148),
    ),
    augmentations=_INTENSITY_AUGMENTATIONS | {"blank": Augmentation(chance=0.04, extent=1.4)},
    plain_augmentations=("exposure", *AUGMENTATIONS_ONLY_IN_2D),  # they smear nothing
    # Pilots on few pictures vary, so some crops are turned all the same.
    turn_tolerance=Tolerance(full_use=1.0, no_use=2.5, negligible=0.002),
    # One image has a direction by chance.
    turn_tolerance_in_regions=Tolerance(full_use=2.5, no_use=3.5, negligible=0.01),
)

# The edges of marks are what matters, and pages come in thousands.
_MARKS = PlanTemplate(
    chain=ChainPlan(levels=(1, 3, 1, 0)),
    stages=(
        StagePlan(
            level=0,
            tables=144,
            radius=6,
            crop_shape=(1, 320, 320),
            crops=235,
            subsample=2,
            skipped_errors=0.03,
        ),
        StagePlan(
            level=1,
            tables=56,
            radius=6,
            crop_shape=(1, 384, 384),
            crops=435,
            subsample=2,
            skipped_errors=0.01,
        ),
        StagePlan(level=2, tables=200, radius=5, crop_shape=(1, 512, 512), crops=305, subsample=2),
        StagePlan(level=3, tables=200, radius=4, crop_shape=(1, 640, 640), crops=200, subsample=2),
    ),
    augmentations=_MARK_AUGMENTATIONS,
    # Script has a slant, which only a long model learns.
    turn_tolerance=Tolerance(full_use=0.95, no_use=1.25, negligible=0.002),
)

# The first stages are narrow, so that near evidence counts first: a wide one takes short cuts.
# Coarse stages overfit black and white, so they only get the errors that fine ones leave.
# Resampling changes shapes by whole pixels, so the last stage sees them as they are.
_BINARY = PlanTemplate(
    chain=ChainPlan(levels=(0, 0, 0, 3, 2, 0), plain_stages=1, first_radii=(4, 4, 8)),
    stages=(
        StagePlan(
            level=0,
            tables=160,
            radius=16,
            crop_shape=(1, 384, 384),
            crops=400,
            subsample=1.6,
            skipped_errors=0.02,
        ),
        StagePlan(level=1, tables=160, radius=8, crop_shape=(1, 512, 512), crops=92),
        StagePlan(level=2, tables=160, radius=6, crop_shape=(1, 640, 640), crops=74),
        StagePlan(level=3, tables=200, radius=6, crop_shape=(1, 768, 768), crops=52),
    ),
    augmentations=_BINARY_AUGMENTATIONS,
    # A rule may be exact; but pilots differ by up to a half by luck.
    tolerance=Tolerance(full_use=1.5, no_use=2.5, negligible=0.0),
    # Even a true symmetry may double the few errors that there are.
    probe_tolerance=Tolerance(full_use=2.5, no_use=5.0, negligible=0.002),
)

# Where voxels are cubes, a window has more to tell, and a coarse stage costs less to apply.
_ISOTROPIC_INTENSITIES = PlanTemplate(
    chain=ChainPlan(levels=(1, 3, 2, 1, 1, 0)),
    stages=(
        StagePlan(
            level=0,
            tables=128,
            radius=4,
            crop_shape=(1, 384, 384),
            crops=120,
            subsample=1.4,
            skipped_errors=0.5,
        ),
        StagePlan(
            level=1,
            tables=288,
            radius=4,
            crop_shape=(1, 512, 512),
            crops=160,
            learning_rate_scale=0.8,
            subsample=1.4,
            skipped_errors=0.5,
        ),
        StagePlan(level=2, tables=240, radius=4, crop_shape=(1, 640, 640), crops=100),
        StagePlan(level=3, tables=240, radius=3, crop_shape=(1, 768, 768), crops=100),
    ),
    augmentations=_ISOTROPIC_AUGMENTATIONS,
    # A body has a left and a right, so a flip must be seen to help.
    flip_tolerance=Tolerance(full_use=0.97, no_use=1.05, negligible=0.002),
)

# Strokes are soon overfitted, so many tables with a low learning rate are summed, as in a forest.
_STAGES_FOR_STROKES = (
    StagePlan(
        level=0,
        tables=120,
        radius=2,
        crop_shape=(1, 192, 192),
        crops=54,
        candidates=128,
        learning_rate_scale=0.35,
    ),
    StagePlan(
        level=1,
        tables=200,
        radius=6,
        crop_shape=(1, 192, 192),
        crops=110,
        candidates=128,
        learning_rate_scale=0.25,
    ),
    StagePlan(
        level=2,
        tables=200,
        radius=4,
        crop_shape=(1, 384, 384),
        crops=50,
        candidates=128,
        learning_rate_scale=0.25,
    ),
)

# A fine chain places the edges, a coarse one tells regions apart, and each errs elsewhere.
# Plain crops suit the painted image, and augmented ones suit other images.
_STROKES_ON_INTENSITIES = PlanTemplate(
    chain=ChainPlan(levels=(1, 2, 1)),
    stages=_STAGES_FOR_STROKES,
    augmentations=_INTENSITY_AUGMENTATIONS,
    ensemble=(
        ChainPlan(levels=(0,)),
        ChainPlan(levels=(1,), plain_stages=1),
        ChainPlan(levels=(0,), plain_stages=1),
    ),
)

# Marks are thin, and their features do not depend on the exposure.
_STROKES_ON_MARKS = PlanTemplate(
    chain=ChainPlan(levels=(0,)), stages=_STAGES_FOR_STROKES, augmentations={}
)

#: The templates by kind of input; and those that replace them for strokes, and for cubic voxels.
TEMPLATES = {"shades": _INTENSITIES, "marks": _MARKS, "binary": _BINARY}
TEMPLATES_FOR_STROKES = {"shades": _STROKES_ON_INTENSITIES, "marks": _STROKES_ON_MARKS}
TEMPLATES_FOR_CUBIC_VOXELS = {"shades": _ISOTROPIC_INTENSITIES}
