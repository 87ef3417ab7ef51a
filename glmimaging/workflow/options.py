"""The one list of options: the keywords of `restore`, which are the flags of the commands."""

# Both helpers below give a dataclass field.
# ruff: noqa: RUF009

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from glmimaging._base import limits, voice
from glmimaging._base.kernel_requests import is_request
from glmimaging.workflow import values
from glmimaging.workflow.values import is_word, or_source, or_word

COMMANDS = ("denoise", "inpaint", "deblur", "super-resolve", "mri", "tomography", "dct-inpaint")
TILED = ("denoise", "inpaint", "deblur", "super-resolve", "tomography")
DEFAULT_SAMPLES, DEFAULT_REPORTS = 256, ("html", "png")
PHOTON_OPTIONS = ("gain", "offset", "read_std", "background", "exposure", "gaussian_limit")
OPTICS_OPTIONS = ("aperture", "wavelength", "excitation", "immersion", "pinhole")
# A problem allows more, for models of a few variables.
_MOST_SAMPLES, _MOST_CHAINS = 10**6, 1024

_BLURS, _MRI, _CT = ("deblur", "super-resolve"), ("mri",), ("tomography",)
_BOUNDARIES = ("unknown", "circular", "reflect", "mirror", "nearest", "constant")
_REQUIRED = {"deblur": "kernel", "super-resolve": "factor"}
_LIGHT = or_source(values.not_negative, "a number that is not negative")
_SIDE = values.whole(1, limits.DETECTORS)


class Option(NamedTuple):
    """`states` holds what a switch's flags can say: True for --name, and False for --no-name."""

    parse: values.Parse
    commands: tuple[str, ...] = COMMANDS
    states: tuple[bool, ...] = ()


def _value(parse: values.Parse, commands: tuple[str, ...] = COMMANDS, default: Any = None) -> Any:
    return field(default=default, metadata={"option": Option(parse, commands)})


def _switch(commands: tuple[str, ...] = COMMANDS, states: tuple[bool, ...] = (True,)) -> Any:
    """One that can be turned both ways has a third state, None, which leaves it to the data."""
    default = None if len(states) == 2 else not states[0]
    return field(default=default, metadata={"option": Option(values.switch, commands, states)})


@dataclass(frozen=True, eq=False)
class Options:
    """What the user has stated, checked. None is what was left out, and is found from the data.

    A file is a `Path`, and an array may stand in its place. `cli/flags.py` has the help of each.
    """

    command: str

    mask: Any = _value(values.source, ("inpaint", "mri", "dct-inpaint"))
    holes: Any = _value(values.source, ("inpaint",))
    factor: Any = _value(values.whole(1, limits.FACTOR), ("super-resolve",))
    kernel: Any = _value(values.kernel, _BLURS)
    prepare_psf: bool | None = _switch(_BLURS, (True, False))
    psf_spacing: tuple[float, ...] | None = _value(values.spacing, _BLURS)
    aperture: float | None = _value(values.positive, _BLURS)
    wavelength: tuple[float, ...] | None = _value(values.spacing, _BLURS)
    excitation: tuple[float, ...] | None = _value(values.spacing, _BLURS)
    immersion: float | None = _value(values.immersion, _BLURS)
    pinhole: float | None = _value(values.positive, _BLURS)
    boundary: str | None = _value(values.one_of(_BOUNDARIES), _BLURS)
    linear_light: bool | None = _switch(_BLURS, (True, False))
    prepare: bool | None = _switch(_MRI + _CT, (True, False))
    trajectory: Any = _value(values.source, _MRI)
    coil_maps: Any = _value(values.source, _MRI)
    coil_axis: int | str | None = _value(or_word("none", values.whole(-9, 9)), _MRI)
    complex: bool | None = _switch(_MRI, (True, False))
    angles: Any = _value(values.angles, _CT)
    circle: bool = _switch(_CT, (False,))
    remove_rings: bool = _switch(_CT, (False,))
    layout: str | None = _value(values.text, _CT)
    rotation_axis: float | None = _value(values.number, _CT)
    source_distance: float | None = _value(values.positive, _CT)
    flats: Any = _value(values.source, _CT)
    darks: Any = _value(values.source, _CT)
    bin: int | None = _value(_SIDE, _CT)
    size: int | None = _value(_SIDE, _MRI + _CT)
    insist: bool = _switch()

    sigma: Any = _value(or_source(or_word("auto", values.positive), "a positive number, auto"))
    noise: Any = _value(values.noise)
    grain: list[Any] | None = _value(values.grain)
    prior: Any = _value(or_word("auto", values.prior))
    strength: float | str | None = _value(or_word("auto", values.positive))
    bounds: tuple[float | None, ...] | None = _value(values.bounds)
    saturation: float | None = _value(values.number)

    gain: float | str | None = _value(or_word("auto", values.positive))
    offset: float | str | None = _value(or_word("auto", values.number))
    read_std: float | str | None = _value(or_word("auto", values.not_negative))
    background: Any = _value(_LIGHT)
    exposure: Any = _value(_LIGHT)
    gaussian_limit: bool = _switch()

    data_range: float | str | None = _value(or_word("auto", values.positive))
    channel_axis: int | None = _value(values.whole(-math.inf))
    axes: str | None = _value(values.axes)
    bayer: str | None = _value(values.one_of(("RGGB", "GRBG", "GBRG", "BGGR")), ("denoise",))
    volume: bool = _switch()
    spacing: tuple[float, ...] | None = _value(values.spacing)
    grey: bool = _switch()

    ground_truth: Any = _value(values.source)
    simulate: bool = _switch()

    measure: Any = _value(values.source)
    ring: bool = _switch()

    samples: int | None = _value(values.whole(2, _MOST_SAMPLES))
    seed: int = _value(values.whole(0), default=0)
    chains: int | None = _value(values.whole(1, _MOST_CHAINS))
    burn_in: int | None = _value(values.whole(0, limits.BURN_IN))
    device: str | None = _value(str)
    checkpoint: Path | None = _value(values.path)
    scheduler: Any = _value(values.scheduler)
    tile: int | str | None = _value(or_word("none", values.whole(1)), TILED)

    out: Path | None = _value(values.path)
    report: tuple[str, ...] = _value(values.report_formats, default=DEFAULT_REPORTS)
    dtype: str | None = _value(values.one_of(("float32", "float64", "input")))
    force: bool = _switch()
    strict: bool = _switch()

    def stated(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {
            each.name: value
            for each in fields(self)[1:]
            if (value := getattr(self, each.name)) is not each.default
            and not (isinstance(value, type(each.default)) and value == each.default)
        }

    def files(self) -> dict[str, Path]:
        """The files that are read besides the input."""
        stated = self.stated()
        if isinstance(self.kernel, tuple):
            stated |= {f"kernel {number}": each for number, each in enumerate(self.kernel)}
        return {
            name: value
            for name, value in stated.items()
            if isinstance(value, Path) and name not in ("out", "checkpoint")
        }

    @property
    def noise_kind(self) -> Any:
        """As stated, or as another option implies. None leaves it to be found."""
        if self.stated().keys() & set(PHOTON_OPTIONS):
            return "photon"
        return "correlated" if self.grain else self.noise

    @property
    def sigma_is_given(self) -> bool:
        return self.sigma is not None and not is_word(self.sigma, "auto")


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)[1:]}


def is_required(command: str, name: str) -> bool:
    return _REQUIRED.get(command) == name


def checked_options(command: Any, keywords: Mapping[str, Any]) -> Options:
    """Refuse whatever is unknown, malformed or contradictory, before any file is read."""
    if not (isinstance(command, str) and command in COMMANDS):
        raise ValueError(f"command must be one of {', '.join(COMMANDS)}; got {command!r:.80}")
    given = (_checked(command, *item) for item in keywords.items() if item[1] is not None)
    options = Options(command, **dict(given))
    for contradiction in _contradictions(options):
        raise ValueError(contradiction)
    return options


def _checked(command: str, name: str, value: Any) -> tuple[str, Any]:
    negated = OPTIONS.get(name.removeprefix("no_"))
    if name.startswith("no_") and negated and False in negated.states:
        name, value = name.removeprefix("no_"), not value
    if name not in OPTIONS:
        alike = difflib.get_close_matches(name, OPTIONS, n=1)
        raise ValueError(f"there is no option {name}" + "".join(f"; try {n}" for n in alike))
    if command not in (commands := OPTIONS[name].commands):
        raise ValueError(f"{voice.option(name)} is for {' and '.join(commands)}, not {command}")
    try:
        return name, OPTIONS[name].parse(value)
    except ValueError as error:
        raise ValueError(f"{voice.option(name)} {error}") from None


def _contradictions(options: Options) -> Iterator[str]:
    """Options that would otherwise be dropped in silence."""
    named, stated = voice.option, options.stated()
    if (name := _REQUIRED.get(options.command)) and name not in stated:
        yield f"{options.command} needs {named(name)}"
    if {"mask", "holes"} <= stated.keys():
        yield f"give {named('mask')} or {named('holes')}, but not both"
    if (axes := options.axes) and (axis := options.channel_axis) is not None:
        letter = axes[axis] if -len(axes) <= axis < len(axes) else None
        if letter not in ("C", "S"):
            yield f"{named('channel_axis', axis)} is no C or S of {named('axes', axes)}"
    if options.simulate and "ground_truth" in stated:
        yield (
            f"with {named('simulate', True)} the input is the ground truth; leave out "
            f"{named('ground_truth')}"
        )
    if options.simulate and isinstance(options.tile, int):
        yield f"{named('simulate', True)} takes the image whole; leave out {named('tile')}"
    if is_request(options.kernel) and (options.simulate or options.command != "deblur"):
        needs = named("simulate", True) if options.simulate else options.command
        yield f"{needs} needs the kernel itself, and not {named('kernel', options.kernel)}"
    if options.ring and options.measure is None:
        yield f"{named('ring', True)} needs {named('measure')}"
    for name in ("boundary", "linear_light"):
        if name in stated and options.kernel is None:
            yield f"{named(name)} says how a blur acts, so it needs {named('kernel')}"
    for name in stated.keys() & {"prepare_psf", "psf_spacing"}:
        if options.kernel is None or isinstance(options.kernel, str):
            yield f"{named(name, stated[name])} is for a kernel that was measured"
    if options.psf_spacing and options.prepare_psf is False:
        yield f"{named('psf_spacing')} resamples; leave out {named('prepare_psf', False)}"
    if not (isinstance(options.kernel, str) and options.kernel in values.OPTICS):
        for name in sorted(stated.keys() & set(OPTICS_OPTIONS)):
            yield f"{named(name)} is for a computed PSF, as with {named('kernel', 'optics')}"
    if is_word(options.prior, "auto") and "strength" in stated:
        yield (
            f"{named('prior', 'auto')} sets its own strength; leave out {named('strength')} or "
            "name a prior"
        )
    if options.dtype == "input" and options.command in ("mri", "tomography", "dct-inpaint"):
        yield f"{named('dtype', 'input')} is for data in the units of its image"
    yield from _contradictions_of_noise(options)


def _contradictions_of_noise(options: Options) -> Iterator[str]:
    named, stated = voice.option, options.stated()
    kind = options.noise_kind if options.noise is None else options.noise
    for own_kind, names in (("photon", PHOTON_OPTIONS), ("correlated", ("grain",))):
        for name in (name for name in names if name in stated and not is_word(kind, own_kind)):
            yield f"{named(name)} describes {own_kind} noise, and not {named('noise', kind)}"
    if is_word(kind, "correlated") and not options.grain:
        yield (
            f"{named('noise', 'correlated')} needs {named('grain')}; {named('noise', 'auto')} "
            "finds it from the image"
        )
    if is_word(kind, "photon") and options.sigma_is_given:
        yield f"photon noise takes no {named('sigma')}; give read noise as {named('read_std')}"
