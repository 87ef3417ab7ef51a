"""The sums of regions in a result that lies in tiles.

A region is measured in the tile that owns its middle. One that reaches beyond that tile's margins
is measured in pieces, whose errors are taken to be independent.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base.boxes import Box, shape_of
from glmimaging.measure.estimate import Estimates
from glmimaging.measure.request import Request
from glmimaging.measure.rows import Rows, rows_of
from glmimaging.tiles.record import unpacked
from glmimaging.tiles.result import TiledSamples
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling

USABLE = 0.75  # of a margin


def rows_in_tiles(result: TiledSamples, request: Request) -> Rows:
    pieces, areas = zip(*_pieces(result.store, request), strict=True)
    estimates, regions, pixels = zip(*pieces, strict=True)
    region, pixel, area = map(np.concatenate, (regions, pixels, areas))
    value, variance, determined, room, skew = map(np.concatenate, zip(*estimates, strict=True))
    shape = result.store.tiling.shape
    others = [axis for axis in range(len(shape)) if axis not in request.regions.axes]
    places = np.unravel_index(pixel, shape)
    sizes = len(request.regions.labels), *(shape[axis] for axis in others)
    keys = np.ravel_multi_index((region, *(places[axis] for axis in others)), sizes)
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    share = area / np.bincount(row, area)[row]
    parts = value, variance, share * determined, room, share * skew
    return Rows(Estimates(*(np.bincount(row, each) for each in parts)), region[first], pixel[first])


def _pieces(store: TileStore, request: Request) -> Iterator[tuple[Rows, np.ndarray]]:
    """With the pixels counted in the whole image, and with each piece's area."""
    tiling, regions, axes = store.tiling, request.regions, request.regions.axes
    core, margins = (tuple(each[axis] for axis in axes) for each in (tiling.core, tiling.margins))
    of_labels = Tiling(regions.shape, core, margins)
    homes = _homes(request.weights, of_labels)
    all_objects = _Entries(regions.weights, of_labels, homes)
    has_rings = request.weights is not regions.weights
    all_weights = _Entries(request.weights, of_labels, homes) if has_rings else all_objects
    for number in range(len(tiling)):
        own, wide = tiling.own(number), tiling.wide(number)
        (home,) = of_labels.owners(tuple(own[axis] for axis in axes))
        if not len(present := all_weights.rows_in(home)):
            continue
        weights, objects = (each.in_tile(home, present) for each in (all_weights, all_objects))
        area = abs(objects).sum(axis=1)
        # A piece that holds only some of a ring is measured as if that were the region.
        objects = csr_array(objects + weights.multiply(area[:, None] == 0))
        objects.eliminate_zeros()
        shape = shape_of(of_labels.wide(home))
        local = regions._replace(weights=objects, labels=regions.labels[present], shape=shape)
        asked = request._replace(regions=local, weights=weights if has_rings else objects)
        found, region, pixel = _rows_of_tile(store, number, asked)
        places = np.array(np.unravel_index(pixel, shape_of(wide))) + _corner(wide)
        is_own = np.ones(len(pixel), bool)
        for axis in set(range(len(own))) - set(axes):
            is_own &= (own[axis].start <= places[axis]) & (places[axis] < own[axis].stop)
        pixel, region = np.ravel_multi_index(tuple(places[:, is_own]), tiling.shape), region[is_own]
        found = Estimates(*(each[is_own] for each in found))
        yield Rows(found, present[region], pixel), area[region]


def _rows_of_tile(store: TileStore, number: int, request: Request) -> Rows:
    header, arrays = store.header(number), store.entries(number)
    if not header.is_blank:
        return rows_of(unpacked(header, arrays), request)
    # Nothing was seen there, so all of its pixels may be off in the same way.
    shape, regions = shape_of(store.tiling.wide(number)), request.regions
    others = [axis for axis in range(len(shape)) if axis not in regions.axes]
    planes = math.prod(shape[axis] for axis in others)
    pixels = np.arange(math.prod(shape)).reshape(shape).transpose(*others, *regions.axes)
    first = regions.weights.indices[regions.weights.indptr[:-1]]
    total, none = np.tile(request.weights.sum(axis=1), planes), np.zeros(planes * len(first))
    found = Estimates(total * arrays["mean"], (total * arrays["std"]) ** 2, none, none, none)
    region = np.tile(np.arange(len(first)), planes)
    return Rows(found, region, pixels.reshape(planes, -1)[:, first].ravel())


def _homes(weights: csr_array, tiling: Tiling) -> np.ndarray:
    """The tile that holds all of each row, or -1."""
    ends = np.empty((2, len(tiling.shape), weights.shape[0]), int)
    for axis, size in enumerate(tiling.shape):
        along = weights.indices // math.prod(tiling.shape[axis + 1 :]) % size
        ends[:, axis] = [
            end.reduceat(along, weights.indptr[:-1]) for end in (np.minimum, np.maximum)
        ]
    middle, core = ends.sum(axis=0) // 2, np.array(tiling.core)[:, None]
    start, spare = middle // core * core, USABLE * np.array(tiling.margins)[:, None]
    fits = (ends[0] >= start - spare) & (ends[1] < start + core + spare)
    return np.where(fits.all(axis=0), tiling.owner_of(middle), -1)


class _Entries:
    """Those of a matrix over the labels' pixels, sorted by the tile that measures them."""

    def __init__(self, matrix: csr_array, tiling: Tiling, homes: np.ndarray) -> None:
        self._matrix, self._tiling = matrix, tiling
        tiles = np.repeat(homes.astype(np.int32), np.diff(matrix.indptr))
        places = np.unravel_index(matrix.indices[tiles < 0], tiling.shape)
        tiles[tiles < 0] = tiling.owner_of(np.array(places))
        self._order = np.argsort(tiles, kind="stable")
        self._starts = np.r_[0, np.bincount(tiles, minlength=len(tiling)).cumsum()]

    def rows_in(self, tile: int) -> np.ndarray:
        return np.unique(self._chosen(tile)[1])

    def in_tile(self, tile: int, rows: np.ndarray) -> csr_array:
        """Those `rows`, over the pixels of the tile with its margins."""
        (chosen, own), wide = self._chosen(tile), self._tiling.wide(tile)
        places = np.array(np.unravel_index(self._matrix.indices[chosen], self._tiling.shape))
        columns = np.ravel_multi_index(tuple(places - _corner(wide)), shape_of(wide))
        entries = self._matrix.data[chosen], (np.searchsorted(rows, own), columns)
        return csr_array(entries, (len(rows), math.prod(shape_of(wide))))

    def _chosen(self, tile: int) -> tuple[np.ndarray, np.ndarray]:
        chosen = self._order[self._starts[tile] : self._starts[tile + 1]]
        return chosen, np.searchsorted(self._matrix.indptr, chosen, side="right") - 1


def _corner(box: Box) -> np.ndarray:
    return np.array([[span.start] for span in box])
