"""The largest sizes that arguments and flags may ask for. Each is checked before any allocation."""

ANGLES = 20_000
DETECTORS = 16_384  # and the side of an image in tomography
RAYS = 2**24  # angles times detectors; a projector keeps 128 or 256 bytes for each
GAIN_ERRORS = 1000  # draws, each of which costs a back-projection
FACTOR = 64  # of super-resolution
KERNEL_AXES = 8
KERNEL_ENTRIES = 2**22  # of a Gaussian kernel
COMPUTED_PSF_ENTRIES = 2**24
KERNEL_REACH = 1000  # pixels: the radius of a disk, and the length of a motion
BLIND_SIDE = 64  # the least side of an image whose kernel is found
BLIND_KERNEL_SIDE = 127  # the greatest side of that kernel
SCENE_PIXELS, SCENE_TO_IMAGE = 2**20, 64  # a kernel may not widen the scene beyond both
MASK_ENTRIES = 2**28
SPOKES = 20_000
TRAJECTORY_SAMPLES = 2**26
OFF_GRID_SIDE, OFF_GRID_PIXELS = 4096, 2**25  # a product works on twice each side, for each coil

IMAGE_VALUES, OPERATOR_VALUES = 2**31 - 1, 2**40
SAMPLES, CHAINS, BURN_IN = 10**7, 10**5, 10**9
FIT_STEPS = 10**6
MIXTURE_COMPONENTS = 200  # that `approximate` fits


def at_most(name: str, value: float, limit: float) -> None:
    if value > limit:
        shown = f"{value:,}" if value < 10**15 else "far more"
        raise ValueError(f"{name} must be at most {limit:,}, got {shown}")
