"""The part of a FITS header that a result keeps: where its pixels lie, and their unit."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from glmimaging._base.errors import warn
from glmimaging.image import Move

_KEPT = re.compile(
    r"""
    # The standard's coordinates, in the main system or in an alternative one.
    ( WCSAXES | (CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CRDER|CSYER|CZPHS|CPERI)\d+
    | (PC|CD|PV|PS)\d+_\d+ | LONPOLE | LATPOLE | RADESYS | EQUINOX | SPECSYS | SSYSOBS | SSYSSRC
    | RESTFRQ | RESTWAV | VELOSYS | ZSOURCE | VELANGL )[A-Z]?
    # Their older spellings, and the time and the place that they refer to.
    | (PC|CD)\d{6} | PROJP\d | RADECSYS | EPOCH | RESTFREQ | VELREF | ALTRVAL | ALTRPIX
    | (DATE|MJD)-(OBS|BEG|AVG|END) | DATEREF | M?JDREF[IF]? | TIME(SYS|UNIT|OFFS|ZERO|-OBS)
    | TREFPOS | OBSGEO-[XYZLBH] | (DSUN|RSUN|HGLN|HGLT|CRLN|CRLT)_(OBS|REF) | [ABC]_RADIUS
    # Distortion by polynomials and by tables, IRAF's systems, and the plates of the DSS.
    | [AB]P?_(ORDER|DMAX|\d+_\d+) | (C[PQ]|D2IM)(DIS|ERR)\d[A-Z]? | (D[PQ]|D2IM)\d[A-Z]?(\..*)?
    | AXISCORR | D2IMERR | WAT\d_\d+ | WCSDIM | LTV\d | LTM\d_\d
    | PLT(RA[HMS]|DEC([DMS]|SN)|SCALE) | PPO\d | [XY]PIXELSZ | CNPIX\d | AMD[XY]\d+
    # What turns the values into fluxes, and into colours.
    | BUNIT | BMAJ | BMIN | BPA | PHOT(FLAM|FNU|PLAM|ZPT|BW|MJSR|UJA2) | PIXAR_(SR|A2) | EXPTIME
    | EXPOSURE | MAGZP | MAGZERO | MAGZPT | ZEROPT | FLUXMAG0 | ROWORDER
    """,
    re.VERBOSE,
)
_TABLES = {"DP": "WCSDVARR", "DQ": "WCSDVARR", "D2IM": "D2IMARR"}
_OF_A_TABLE = re.compile(r"EXTNAME|EXTVER|EXTLEVEL|(CRPIX|CRVAL|CDELT)\d")
_AMOUNT = re.compile(
    r"(?i)/\s*pix|pix(el)?s?\W*-1|jy|magg|erg|\b(adu|dn|cts?|counts?|cps|e|electrons?|ph|photons?)\b"
)
_PER_SKY = re.compile(r"(?i)beam|\bsr\b|ster|arcsec|arcmin|deg|\bmag\b")


def kept(header: Any) -> Any:
    """Without names, history and remarks."""
    from astropy.io import fits

    def readable() -> Iterator[Any]:
        for card in header.copy().cards:
            if _KEPT.fullmatch(card.keyword):
                card.verify("silentfix+ignore")
                yield fits.Card(card.keyword, card.value)

    return fits.Header(list(readable()))


def tables_of(header: Any, units: Sequence[Any]) -> tuple[Any, ...]:
    """Copies of the extensions that the coordinates of `header` look things up in."""
    from astropy.io import fits

    wanted = {
        (_TABLES[match[1]], int(header[key]))
        for key in header
        if (match := re.fullmatch(r"(D[PQ]|D2IM)\d[A-Z]?\.EXTVER", key))
    }
    if "AXISCORR" in header:
        wanted.add(("D2IMARR", 1))
    for key in header:
        if match := re.fullmatch(r"PS(\d+)_0([A-Z]?)", key):
            version = int(header.get(f"PV{match[1]}_1{match[2]}", 1))
            wanted.add((str(header[key]).upper(), version))
    tables = []
    for unit in (unit for unit in units if (unit.name, unit.ver) in wanted):
        cards = fits.Header(
            [pair for pair in unit.header.items() if _OF_A_TABLE.fullmatch(pair[0])]
        )
        kind = fits.ImageHDU if unit.is_image else fits.BinTableHDU
        tables.append(kind(unit.data.copy(), cards))
    return tuple(tables)


def is_amount_in_a_pixel(unit: str | None) -> bool:
    """Whether values are summed to a flux, unlike a brightness, which is per area of the sky."""
    return bool(unit and _AMOUNT.search(unit) and not _PER_SKY.search(unit))


def move(header: Any, tables: Sequence[Any], moves: dict[int, Move]) -> None:
    """Keep the places of pixels that were cut out or split, in every system of coordinates."""

    def moved(pixel: float, axis: int) -> float:
        return (pixel - 1) * moves[axis].factor + moves[axis].shift + 1

    found = (re.fullmatch(r"(?:CRPIX|CDELT|CTYPE|CD\d_)\d([A-Z]?)", key) for key in header)
    for system in sorted({match[1] for match in found if match}):
        matrix = [key for key in header if re.fullmatch(rf"CD\d_\d{system}", key)]
        for axis, (factor, _) in moves.items():
            reference, step = f"CRPIX{axis}{system}", f"CDELT{axis}{system}"
            header[reference] = moved(header.get(reference, 0.0), axis)
            if step in header or not matrix:
                header[step] = header.get(step, 1.0) / factor
        for key in matrix:
            header[key] /= moves.get(int(key[4]), Move()).factor
    finer = max(factor for factor, _ in moves.values())
    for key in list(header):  # the polynomials of the SIP convention for distortion
        if powers := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):
            header[key] *= float(finer) ** (1 - int(powers[1]) - int(powers[2]))
        elif re.fullmatch(r"PIXAR_..", key):
            header[key] /= finer**2
    if any(re.fullmatch(r"LT[MV].*", key) for key in header):  # from the detector's pixels
        for axis, (factor, _) in moves.items():
            header[f"LTV{axis}"] = moved(header.get(f"LTV{axis}", 0.0), axis)
            header.setdefault(f"LTM{axis}_{axis}", 1.0)
            for key in header[f"LTM{axis}_?"]:
                header[key] *= factor
    _move_plate(header, moves)
    for table, axes in _lookups(header, tables):
        table.data = table.data * finer
        for number, axis in enumerate(axes, 1):
            if axis in moves:
                cards = table.header
                cards[f"CRVAL{number}"] = moved(cards.get(f"CRVAL{number}", 0.0), axis)
                cards[f"CDELT{number}"] = cards.get(f"CDELT{number}", 1.0) * moves[axis].factor
    _drop_other_distortions(header)


def _move_plate(header: Any, moves: dict[int, Move]) -> None:
    """A pixel of the DSS lies at (pixel + CNPIX - 0.5) PIXELSZ - PPO from the plate's centre."""
    for axis, size, centre in ((1, "XPIXELSZ", "PPO3"), (2, "YPIXELSZ", "PPO6")):
        if axis in moves and size in header and centre in header:
            factor, shift = moves[axis]
            header[size] /= factor
            header[f"CNPIX{axis}"] = header.get(f"CNPIX{axis}", 0) * factor
            header[centre] += header[size] * (shift - (factor - 1) / 2)
    if "PLTSCALE" in header and "PPO3" not in header:  # which other programs state for a pixel
        del header["PLTSCALE"]


def _lookups(header: Any, tables: Sequence[Any]) -> Iterator[tuple[Any, list[int]]]:
    """Each table of shifts in pixels, and the axes of the image along which it runs."""
    for table in (table for table in tables if table.name in _TABLES.values()):
        numbers = range(1, table.data.ndim + 1)
        prefix = "DP" if table.name == "WCSDVARR" else "D2IM"
        users = (key for key in header[f"{prefix}?.EXTVER"] if header[key] == table.ver)
        if record := next(users, "").removesuffix(".EXTVER"):
            yield table, [int(header.get(f"{record}.AXIS.{n}", n)) for n in numbers]
        elif "AXISCORR" in header:
            yield table, [header["AXISCORR"]]


def _drop_other_distortions(header: Any) -> None:
    for key in list(header):
        match = re.fullmatch(r"C([PQ])DIS(\d[A-Z]?)", key)
        if match and not (match[1] == "P" and str(header[key]).lower() == "lookup"):
            warn(
                f"the distortion {key} = {header[key]} cannot be carried over to other pixels, so "
                "the result's coordinates lack it",
                UserWarning,
            )
            for card in [key, *header[f"D{match[1]}{match[2]}.*"]]:
                header.remove(card, ignore_missing=True)
