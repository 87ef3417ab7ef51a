"""Watches every load and store in Triton's interpreter.

The interpreter runs one program after another, and all lanes of each at once, so it would hide a
race. The addresses show it all the same.
"""

import contextlib
from typing import NamedTuple
from unittest import mock

import numpy as np
import torch
from triton.runtime.interpreter import TensorHandle, _get_np_dtype, interpreter_builder

from glmimaging.triton import launch


class Access(NamedTuple):
    program: tuple
    is_store: bool
    addresses: np.ndarray
    lanes: np.ndarray
    width: int
    barriers: int  # that the launch has passed


class Launch(NamedTuple):
    name: str
    tensors: list
    accesses: list

    def addresses(self, is_store, program=None):
        chosen = (
            a for a in self.accesses if a.is_store == is_store and program in (None, a.program)
        )
        return np.unique(np.concatenate([np.empty(0, np.uint64), *(a.addresses for a in chosen)]))

    def bytes_moved(self):
        """With each address read at most once, as a cache would have it."""
        kinds = {(a.is_store, a.width) for a in self.accesses}
        return sum(
            width
            * np.unique(
                np.concatenate(
                    [a.addresses for a in self.accesses if (a.is_store, a.width) == (store, width)]
                )
            ).size
            for store, width in kinds
        )


@contextlib.contextmanager
def recording(tile, touch_memory=True):
    """Yields the list of launches made meanwhile, all with the given tile.

    Without `touch_memory`, loads give ones and stores do nothing, so the arrays need not exist.
    """
    launches, barriers, builder = [], [], interpreter_builder
    call, load, store = (
        launch.Launcher.__call__,
        builder.create_masked_load,
        builder.create_masked_store,
    )

    def note(pointers, mask, is_store):
        lanes, dtype = np.flatnonzero(mask.data), np.dtype(_get_np_dtype(pointers.get_element_ty()))
        access = Access(
            builder.grid_idx,
            is_store,
            pointers.data.ravel()[lanes],
            lanes,
            dtype.itemsize,
            len(barriers),
        )
        launches[-1].accesses.append(access)
        return dtype

    def on_call(launcher, kernel, *arguments):
        launches.append(Launch(kernel.__name__, list(filter(torch.is_tensor, arguments)), []))
        call(launcher, kernel, *arguments)

    def on_load(pointers, mask, *rest):
        dtype = note(pointers, mask, False)
        if touch_memory:
            return load(pointers, mask, *rest)
        return TensorHandle(np.ones(pointers.data.shape, dtype), pointers.get_element_ty())

    def on_store(pointers, value, mask, *rest):
        note(pointers, mask, True)
        if touch_memory:
            store(pointers, value, mask, *rest)

    with (
        mock.patch.object(launch, "choose_tile", return_value=tile),
        mock.patch.object(launch.Launcher, "__call__", on_call),
        mock.patch.object(builder, "create_barrier", side_effect=lambda: barriers.append(None)),
        mock.patch.object(builder, "create_masked_load", on_load),
        mock.patch.object(builder, "create_masked_store", on_store),
    ):
        yield launches


def hazards(launch):
    """What would make the result of a launch depend on a GPU's timing, or on foreign memory."""
    found = set()
    programs = {access.program for access in launch.accesses}
    writes = {program: launch.addresses(True, program) for program in programs}
    written = launch.addresses(True)
    if sum(map(len, writes.values())) > len(written):
        found.add("two programs write one address")
    for program in programs:
        if np.isin(launch.addresses(False, program), np.setdiff1d(written, writes[program])).any():
            found.add("a program reads what another writes")

    # A program's lanes are threads. One may update its own element, but must leave the others'
    # until all have met at a barrier.
    owners = {}
    for access in launch.accesses:
        shared = np.isin(access.addresses, written)
        for address, lane in zip(access.addresses[shared], access.lanes[shared], strict=True):
            lanes, was_stored = owners.get(
                key := (access.barriers, access.program, address), (set(), False)
            )
            if was_stored or (access.is_store and lanes - {lane}):
                found.add("threads of one program share an address that is written")
            owners[key] = lanes | {lane}, access.is_store

    touched = np.concatenate([written, launch.addresses(False)])
    inside = [
        (t.data_ptr() <= touched) & (touched < t.data_ptr() + t.nbytes) for t in launch.tensors
    ]
    if not np.any(inside, axis=0).all():
        found.add("an address lies outside the arguments")
    return found
