"""New HDF5 files whose failures can be caught."""

import os
from pathlib import Path

import h5py
from h5py import h5f, h5p


def create_hdf5(path: Path, track_order: bool = False, user_block: int = 0) -> h5py.File:
    """A new file that needs no locks, in the format of HDF5 1.8, whose metadata has checksums.

    Data is not buffered. HDF5 would write it when the dataset is closed, where h5py cannot raise,
    and on a full disk the library then crashes the process.
    """
    access = h5p.create(h5p.FILE_ACCESS)
    access.set_libver_bounds(h5f.LIBVER_V18, h5f.LIBVER_V18)
    access.set_file_locking(False, ignore_when_disabled=True)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 0.0)
    creation = h5p.create(h5p.FILE_CREATE)
    creation.set_userblock(user_block)
    creation.set_obj_track_times(False)
    if track_order:
        order = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED
        creation.set_link_creation_order(order)
        creation.set_attr_creation_order(order)
    return h5py.File(h5f.create(os.fsencode(path), h5f.ACC_TRUNC, fcpl=creation, fapl=access))
