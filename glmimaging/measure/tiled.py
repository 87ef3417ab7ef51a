"""The sums of regions in a result that lies in tiles, whose labels are read tile by tile.

A region is measured in the tile that owns its middle. One that reaches beyond that tile's margins
is measured in pieces, whose errors are taken to be independent.
"""

import math
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base.boxes import Box, shape_of
from glmimaging.measure import rings
from glmimaging.measure.census import corner_of, ends_of
from glmimaging.measure.estimate import Estimates
from glmimaging.measure.regions import Regions
from glmimaging.measure.request import Request, Weighed, warn_of_no_background, weighed_in
from glmimaging.measure.rows import Rows, rows_of
from glmimaging.tiles.record import unpacked
from glmimaging.tiles.result import TiledSamples
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling

USABLE = 0.75  # of a margin
MOST_AROUND = 2**24  # pixels in which one region's ring may have to be sought


def rows_in_tiles(result: TiledSamples, request: Request) -> Rows:
    pieces, areas = zip(*_pieces(result.store, request), strict=True)
    estimates, regions, pixels = zip(*pieces, strict=True)
    region, pixel, area = map(np.concatenate, (regions, pixels, areas))
    value, variance, determined, room, skew = map(np.concatenate, zip(*estimates, strict=True))
    shape, labels = result.store.tiling.shape, request.census.labels
    others = [axis for axis in range(len(shape)) if axis not in request.labels.axes]
    places = np.unravel_index(pixel, shape)
    sizes = len(labels), *(shape[axis] for axis in others)
    keys = np.ravel_multi_index((region, *(places[axis] for axis in others)), sizes)
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    share = area / np.bincount(row, area)[row]
    parts = value, variance, share * determined, room, share * skew
    warn_of_no_background(np.unique(labels[region[np.isnan(value)]]), ", or are too wide for one")
    return Rows(Estimates(*(np.bincount(row, each) for each in parts)), region[first], pixel[first])


def _pieces(store: TileStore, request: Request) -> Iterator[tuple[Rows, np.ndarray]]:
    """With the pixels counted in the whole image, and with each piece's area."""
    tiling, axes = store.tiling, request.labels.axes
    of_labels = Tiling(*(tuple(each[axis] for axis in axes) for each in astuple(tiling)))
    homes = [of_labels.owners(tuple(tiling.own(n)[a] for a in axes)) for n in range(len(tiling))]
    for home, rows, weighed, area in _in_each_tile(request, of_labels):
        for number in np.flatnonzero(np.ravel(homes) == home).tolist():
            own, wide = tiling.own(number), tiling.wide(number)
            found, region, pixel = _rows_of_tile(store, number, weighed, request.letters)
            places = np.array(np.unravel_index(pixel, shape_of(wide))) + corner_of(wide)
            others = [axis for axis in range(len(own)) if axis not in axes]
            is_own = _is_in(places, own)[others].all(axis=0)
            pixel = np.ravel_multi_index(tuple(places[:, is_own]), tiling.shape)
            found, region = Estimates(*(each[is_own] for each in found)), region[is_own]
            yield Rows(found, rows[region], pixel), area[region]


def _in_each_tile(
    request: Request, tiling: Tiling
) -> Iterator[tuple[int, np.ndarray, Weighed, np.ndarray]]:
    """Its number, its rows of the census, their weights in it with its margins, and their areas."""
    census, last = request.census, np.array(tiling.shape)[:, None] - 1
    around = np.zeros_like(census.ends[0])
    if request.background:
        around = rings.farthest(census.pixels, request.steps)
    reach = np.clip([census.ends[0] - around, census.ends[1] + around], 0, last)
    has_ring = np.prod(reach[1] - reach[0] + 1, axis=0) <= MOST_AROUND
    reach = np.where(has_ring, reach, census.ends)
    for number in range(len(tiling)):
        own, wide = tiling.own(number), tiling.wide(number)
        is_near = ((reach[0] < [[span.stop] for span in own]) & (reach[1] >= corner_of(own))).all(0)
        if not is_near.any():
            continue
        # A ring is sought with all of its region, and with the others that may be in its way.
        needed = reach[..., is_near & has_ring & bool(request.background)]
        window = tuple(
            slice(int(first.min(initial=span.start)), int(end.max(initial=span.stop - 1)) + 1)
            for first, end, span in zip(*needed, wide, strict=True)
        )
        rows = census.rows_of(regions := request.labels.regions(window))
        whole = weighed_in(regions, request, (is_near & has_ring)[rows])
        seen = ends_of(whole.weights, regions.shape) + corner_of(window)
        ends = np.concatenate([seen, census.ends[..., rows]])
        homes = np.where(is_near[rows], _homes(ends.min(0), ends.max(0), tiling), len(tiling))
        weights, objects = (
            _share_of(matrix, window, homes, tiling, number)
            for matrix in (whole.weights, regions.weights)
        )
        if not len(kept := np.flatnonzero(np.diff(weights.indptr))):
            continue
        weights, objects = weights[kept], objects[kept]
        area = abs(objects).sum(axis=1)
        # A piece that holds only some of a ring is measured as if that were the region.
        objects = csr_array(objects + weights.multiply(area[:, None] == 0))
        objects.eliminate_zeros()
        local = Regions(
            objects, regions.labels[kept], regions.frames[kept], regions.axes, shape_of(wide)
        )
        weights = weights if request.background else objects
        yield number, rows[kept], Weighed(local, weights, whole.has_value[kept]), area


def _homes(first: np.ndarray, last: np.ndarray, tiling: Tiling) -> np.ndarray:
    """The tile that holds all that lies between each pair of places, or -1."""
    middle, core = (first + last) // 2, np.array(tiling.core)[:, None]
    start, spare = middle // core * core, USABLE * np.array(tiling.margins)[:, None]
    fits = (first >= start - spare) & (last < start + core + spare)
    return np.where(fits.all(axis=0), tiling.owner_of(middle), -1)


def _share_of(
    matrix: csr_array, window: Box, homes: np.ndarray, tiling: Tiling, number: int
) -> csr_array:
    """The entries that this tile measures, over its pixels with its margins."""
    entries, wide = matrix.tocoo(), tiling.wide(number)
    places = np.array(np.unravel_index(entries.col, shape_of(window))) + corner_of(window)
    home = homes[entries.row]
    is_its = (home == number) | ((home < 0) & _is_in(places, tiling.own(number)).all(axis=0))
    columns = np.ravel_multi_index(tuple(places[:, is_its] - corner_of(wide)), shape_of(wide))
    shape = len(homes), math.prod(shape_of(wide))
    return csr_array((entries.data[is_its], (entries.row[is_its], columns)), shape)


def _is_in(places: np.ndarray, box: Box) -> np.ndarray:
    """Along each axis."""
    return (places >= corner_of(box)) & (places < [[span.stop] for span in box])


def _rows_of_tile(store: TileStore, number: int, weighed: Weighed, letters: str) -> Rows:
    header, arrays = store.header(number), store.entries(number)
    if not header.is_blank:
        return rows_of(unpacked(header, arrays), weighed, letters)
    # Nothing was seen there, so all of its pixels may be off in the same way.
    shape, regions = shape_of(store.tiling.wide(number)), weighed.regions
    others = [axis for axis in range(len(shape)) if axis not in regions.axes]
    planes = math.prod(shape[axis] for axis in others)
    pixels = np.arange(math.prod(shape)).reshape(shape).transpose(*others, *regions.axes)
    first = regions.weights.indices[regions.weights.indptr[:-1]]
    total = np.tile(np.where(weighed.has_value, weighed.weights.sum(axis=1), np.nan), planes)
    none = np.zeros(planes * len(first))
    found = Estimates(total * arrays["mean"], (total * arrays["std"]) ** 2, none, none, none)
    region = np.tile(np.arange(len(first)), planes)
    return Rows(found, region, pixels.reshape(planes, -1)[:, first].ravel())
