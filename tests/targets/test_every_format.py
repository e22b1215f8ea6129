"""One array, written in every format, axis order and direction, is always the same target."""

import itertools

import h5py
import hdf5storage
import numpy as np
import pytest
import pyttb
import scipy.io
import tifffile
import xarray
from file_targets import expanded, opened, passed, points, write_factored
from numpy.testing import assert_allclose
from PIL import Image


def with_xarray(**options):
    return lambda path, array: array.to_dataset(name="t").to_netcdf(path, **options)


def cf_names(path, array):
    renamed = array.rename({name: f"along_{name}" for name in array.dims})
    for name in array.dims:
        renamed[f"along_{name}"].attrs["axis"] = name.upper()
    with_xarray()(path, renamed)


def packed(path, array):
    encoding = {"dtype": "i4", "scale_factor": 1 / 65535, "add_offset": -1.0, "_FillValue": -1}
    with_xarray(encoding={"t": encoding})(path, array)


def attach(file, dimension, array, name):
    scale = file.create_dataset(f"grid/{len(file.get('grid', ()))}", data=array[name].values)
    scale.make_scale(name)
    dimension.attach_scale(scale)


def hdf5_scales(path, array):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("t", data=array.values)
        for dimension, name in zip(dataset.dims, array.dims, strict=True):
            attach(file, dimension, array, name)


def hdf5_tucker(path, array):
    with h5py.File(path, "w") as file:
        write_factored(file, map(np.eye, array.shape), core=array.values)
        for mode, name in enumerate(array.dims):
            attach(file, file[f"factor_{mode}"].dims[0], array, name)


def written_to(save):
    def write(path, values):
        with open(path, "wb") as stream:
            save(stream, values)

    return write


def as_picture(values):
    return np.rint(65535 * np.flip(values.T, -2)).astype(np.uint16)


# These say which axis is which, and where its points lie.
DESCRIBED = [
    with_xarray(engine="netcdf4"),
    with_xarray(engine="h5netcdf"),
    with_xarray(engine="scipy"),
    cf_names,
    packed,
    hdf5_scales,
    hdf5_tucker,
]
# These have one fixed order.
BARE = [
    written_to(np.save),
    written_to(np.savez),
    written_to(lambda stream, values: scipy.io.savemat(stream, {"t": values})),
    lambda path, values: hdf5storage.savemat(str(path), {"t": values}, appendmat=False),
    lambda path, values: pyttb.export_data(pyttb.tensor(values), str(path)),
    lambda path, values: pyttb.export_data(pyttb.tensor(values).to_sptensor(), str(path)),
    lambda path, values: tifffile.imwrite(path, as_picture(values), photometric="minisblack"),
]
BARE_IN_TWO_DIMENSIONS = [
    np.savetxt,
    lambda path, values: np.savetxt(path, values, delimiter=","),
    written_to(lambda stream, values: scipy.io.savemat(stream, {"t": values}, format="4")),
    lambda path, values: Image.fromarray(as_picture(values)).save(path, "PNG"),
]


def drawn(dimension, seed):
    """Even seeds give equal lengths, where no shape can betray a wrong order."""
    generator = np.random.default_rng([dimension, seed])
    shape = generator.integers(2, 6, dimension if seed % 2 else 1) * np.ones(dimension, int)
    return generator.integers(1, 65536, shape) / 65535


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_order_and_direction(tmp_path, dimension):
    """In 2D each meets every format; in 3D the formats take turns."""
    orders = itertools.permutations("xyz"[:dimension])
    views = itertools.product(orders, itertools.product([1, -1], repeat=dimension))
    for seed, (order, steps) in enumerate(views):
        values = drawn(dimension, seed // 2 + seed % 2)
        array = xarray.DataArray(values, dict(zip("xyz", points(values.shape), strict=False)))
        array = array[tuple(slice(None, None, step) for step in steps)].transpose(*order)
        summands = [passed(array, values.shape), passed(array, values.shape, resample="cubic")]
        for write in DESCRIBED if dimension == 2 else [DESCRIBED[seed % len(DESCRIBED)]]:
            write(path := tmp_path / f"{seed}.{len(summands)}", array)
            summands.append(opened(path, values.shape))
        for summand in summands:
            assert_allclose(expanded(summand), values, atol=1e-12)
            assert not summand.warnings


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_every_format_with_a_fixed_order(tmp_path, dimension, seed):
    values = drawn(dimension, seed)
    backwards = tuple((axis[-1], axis[0]) for axis in points(values.shape))
    for number, write in enumerate(BARE + BARE_IN_TWO_DIMENSIONS * (dimension == 2)):
        write(path := tmp_path / str(number), values)
        assert_allclose(expanded(opened(path, values.shape)), values, atol=1e-12)
        mirrored = opened(path, values.shape, resample="linear", extent=backwards)
        assert_allclose(expanded(mirrored), np.flip(values), atol=1e-12)
