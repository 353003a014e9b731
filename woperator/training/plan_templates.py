"""The tuned stages and augmentations for each kind of input, from which a plan is made."""

import math
from typing import NamedTuple

from .settings import EXPOSURE_AUGMENTATIONS, HIGH_TOLERANCE, LOW_TOLERANCE, Tolerance


class Augmentation(NamedTuple):
    """How often an augmentation is applied, and how strongly."""

    chance: float  # for each crop
    extent: float  # the largest amount, in the augmentation's unit


class PlaneKey(NamedTuple):
    """Names a plane alike in the trial and in the final model, whose steps have other indices."""

    feature: int  # its step's position among the stage's features
    channel: int


class StagePlan(NamedTuple):
    """How to learn one stage."""

    level: int  # it works on the image halved this many times
    tables: int
    radius: int  # of the window, in pixels of the level; wider ones only add reach
    crop_shape: tuple[int, ...]  # slices, rows and columns, at full size
    crops: int  # how many it learns from
    candidates: int = 640  # tests to choose among in a round; a multiple of 64
    learning_rate_scale: float = 1.0  # fewer tables must each do more
    refits: int = 4  # how often the entries of all tables are corrected in the end
    subsample: float = 1.0  # times the usual number of pixels for each table
    skipped_errors: float = 0.0  # the share of a class's errors that an early exit may leave
    feature_levels: int = 1  # how many levels it reads features of, from `level` up
    plain_crops: bool = False  # whether its crops are spared most augmentations
    is_optional: bool = False  # whether it is dropped unless it clearly pays
    is_essential: bool = False  # whether it is kept, whatever the trial says
    starts_chain: bool = False  # whether it starts another chain of the ensemble
    mends_shapes: bool = False  # whether even at full size it reads blurs of the earlier scores
    pseudo_label_weight: float = 0.0  # of unlabelled pixels, with the class predicted so far
    planes: frozenset[PlaneKey] | None = None  # that it may read; None for all

    def for_small_shapes(self) -> "StagePlan":
        """Return this full-size stage made fit to draw whole shapes, and not only their edges."""
        return self._replace(
            tables=max(self.tables, 96),
            crops=max(self.crops, 40),
            skipped_errors=min(self.skipped_errors, 0.1),
            mends_shapes=True,
        )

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
    optional_stages: int = 0  # how many of them, at the end, must clearly pay
    keeps_all_stages: bool = False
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
    #: With more labelled pixels than this, turned copies only make more to learn.
    ample_pixels: float = math.inf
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
    refits=0,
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
# But a crop has one exposure, and a stage that has seen only a few dozen speckles paler images.
# Resampling smears details, so the last stages learn from plain crops. Each of the two at full size
# takes a third of the time, and the trial keeps them only where single pixels matter.
_INTENSITIES = PlanTemplate(
    chain=ChainPlan(levels=(2, 4, 3, 2, 1, 1, 0, 0), plain_stages=3, optional_stages=2),
    stages=(
        StagePlan(
            level=0, tables=24, radius=5, crop_shape=(1, 512, 512), crops=40, skipped_errors=0.5
        ),
        StagePlan(
            level=1, tables=80, radius=5, crop_shape=(1, 512, 512), crops=108, skipped_errors=0.5
        ),
        StagePlan(level=2, tables=144, radius=4, crop_shape=(1, 768, 768), crops=140),
        StagePlan(level=3, tables=160, radius=3, crop_shape=(1, 768, 768), crops=160),
        StagePlan(level=4, tables=160, radius=3, crop_shape=(1, 1024, 1024), crops=110),
    ),
    augmentations=_INTENSITY_AUGMENTATIONS | {"blank": Augmentation(chance=0.07, extent=1.4)},
    plain_augmentations=(*EXPOSURE_AUGMENTATIONS, *AUGMENTATIONS_ONLY_IN_2D),  # they smear nothing
    # Pilots on few pictures vary, so some crops are turned all the same.
    turn_tolerance=Tolerance(full_use=1.0, no_use=2.5, negligible=0.002),
    # One image has a direction by chance.
    turn_tolerance_in_regions=Tolerance(full_use=2.5, no_use=3.5, negligible=0.01),
)

# The edges of marks are what matters, and pages come in thousands. The coarse stage is for stains,
# which a few held-out pages may lack.
_MARKS = PlanTemplate(
    chain=ChainPlan(levels=(1, 3, 1, 0), keeps_all_stages=True),
    stages=(
        StagePlan(
            level=0,
            tables=64,
            radius=6,
            crop_shape=(1, 320, 320),
            crops=200,
            subsample=2,
            skipped_errors=0.12,
        ),
        StagePlan(
            level=1,
            tables=40,
            radius=6,
            crop_shape=(1, 384, 384),
            crops=360,
            subsample=2,
            skipped_errors=0.01,
        ),
        StagePlan(level=2, tables=128, radius=5, crop_shape=(1, 512, 512), crops=250, subsample=2),
        StagePlan(level=3, tables=128, radius=4, crop_shape=(1, 640, 640), crops=170, subsample=2),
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
            tables=128,
            radius=16,
            crop_shape=(1, 384, 384),
            crops=340,
            subsample=1.6,
            skipped_errors=0.08,
        ),
        StagePlan(level=1, tables=96, radius=8, crop_shape=(1, 512, 512), crops=70),
        StagePlan(level=2, tables=96, radius=6, crop_shape=(1, 640, 640), crops=56),
        StagePlan(level=3, tables=112, radius=6, crop_shape=(1, 768, 768), crops=40),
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
            tables=80,
            radius=4,
            crop_shape=(1, 384, 384),
            crops=100,
            subsample=1.4,
            skipped_errors=0.5,
        ),
        StagePlan(
            level=1,
            tables=176,
            radius=4,
            crop_shape=(1, 512, 512),
            crops=130,
            learning_rate_scale=0.8,
            subsample=1.4,
            skipped_errors=0.5,
        ),
        StagePlan(level=2, tables=144, radius=4, crop_shape=(1, 640, 640), crops=80),
        StagePlan(level=3, tables=144, radius=3, crop_shape=(1, 768, 768), crops=80),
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
        refits=0,
        learning_rate_scale=0.35,
    ),
    StagePlan(
        level=1,
        tables=200,
        radius=6,
        crop_shape=(1, 192, 192),
        crops=110,
        candidates=128,
        refits=0,
        learning_rate_scale=0.25,
    ),
    StagePlan(
        level=2,
        tables=200,
        radius=4,
        crop_shape=(1, 384, 384),
        crops=50,
        candidates=128,
        refits=0,
        learning_rate_scale=0.25,
    ),
)

# A fine chain places the edges, a coarse one tells regions apart, and each errs elsewhere.
# Plain crops suit the painted image, and augmented ones suit other images. All chains read the
# brightness: those that may not would take any new material for the painted one of its texture.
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

# Resampling or grain would change the very noise that is to be learned, so crops are only turned.
# A turn that does any harm is wrong, as for a shift or a streak.
_EXACT_SYMMETRY = Tolerance(full_use=1.03, no_use=1.08, negligible=1e-5)
_RESTORATION = PlanTemplate(
    chain=ChainPlan(levels=(0, 0, 0)),
    stages=(
        StagePlan(level=0, tables=192, radius=2, crop_shape=(1, 256, 256), crops=48, subsample=2),
    ),
    augmentations={},
    turn_tolerance=_EXACT_SYMMETRY,
    turn_tolerance_in_regions=_EXACT_SYMMETRY,
    flip_tolerance=_EXACT_SYMMETRY,
    ample_pixels=2e6,
)

#: The templates by kind of input; and those that replace them for strokes, and for cubic voxels.
TEMPLATES = {
    "shades": _INTENSITIES,
    "marks": _MARKS,
    "binary": _BINARY,
    "restoration": _RESTORATION,
}
TEMPLATES_FOR_STROKES = {"shades": _STROKES_ON_INTENSITIES, "marks": _STROKES_ON_MARKS}
TEMPLATES_FOR_CUBIC_VOXELS = {"shades": _ISOTROPIC_INTENSITIES}
