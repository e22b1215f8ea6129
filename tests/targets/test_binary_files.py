import os
import pickle
import tracemalloc

import h5py
import hdf5storage
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from file_targets import (
    SHAPE,
    canonical,
    dense,
    expanded,
    loaded,
    opened,
    train,
    tucker,
    write_factored,
)
from numpy.testing import assert_allclose, assert_array_equal

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy

NETCDF_FORMATS = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"]


def save_npy(path, array):
    with open(path, "wb") as file:
        np.save(file, array)


def save_npz(path, array):
    with open(path, "wb") as file:
        np.savez_compressed(file, field=array, times=np.arange(7))


def save_hdf5(path, array, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/field", data=array, **options)
        file["times"] = np.arange(7)


def save_gzip_hdf5(path, array):
    save_hdf5(path, array, chunks=(2,) * array.ndim, compression="gzip")


def save_mat5(path, variables):
    scipy.io.savemat(path, variables, appendmat=False)


def save_mat73(path, variables):
    hdf5storage.savemat(str(path), variables, appendmat=False, store_python_metadata=False)


def save_netcdf(path, array, dimensions="xyz", format="NETCDF4", dtype="f8", fill=None, **attrs):
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, n in zip(dimensions, array.shape, strict=False):
            file.createDimension(name, None if name == "time" else n)
            file.createVariable(name, "f8", (name,))[:] = np.arange(n)
        variable = file.createVariable("field", dtype, tuple(file.dimensions), fill_value=fill)
        variable.setncatts(attrs)
        variable[:] = array


WRITERS = {
    "npy": save_npy,
    "fortran npy": lambda path, array: save_npy(path, np.asfortranarray(array)),
    "npz": save_npz,
    "hdf5": save_hdf5,
    "gzip hdf5": save_gzip_hdf5,
    "mat 5": lambda path, array: save_mat5(path, {"field": array, "note": "text"}),
    "mat 7.3": lambda path, array: save_mat73(path, {"field": array, "note": "text"}),
    "netcdf 4": lambda path, array: save_netcdf(path, array, "abcd"),
    "netcdf 3": lambda path, array: save_netcdf(path, array, "abcd", "NETCDF3_CLASSIC"),
}
every_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@pytest.fixture
def path(tmp_path):
    """No extension: a format is known by its content."""
    return tmp_path / "target"


def cell(matrices):
    cells = np.empty((len(matrices), 1), dtype=object)
    for row, matrix in enumerate(matrices):
        cells[row, 0] = matrix
    return cells


@every_writer
@pytest.mark.parametrize("shape", [(6, 5), SHAPE, (3, 4, 2, 5)])
def test_dense_arrays_compress_to_their_values(path, write, shape):
    write(path, dense(shape))
    compressed = opened(path, shape).compress(Accuracy(1e-12), Job(), "target")
    assert_allclose(compressed.tensor.full(), dense(shape), atol=1e-11)


@every_writer
def test_slabs_add_up_to_the_array(path, write):
    write(path, dense())
    terms = opened(path).exact()
    bases = [np.eye(n) for n in SHAPE]
    pieces = [terms.block(range(k, k + 1)).project(bases) for k in range(terms.count)]
    assert_array_equal(sum(pieces), dense())


@pytest.mark.parametrize("write", [save_npy, save_hdf5])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<i8", "f2", ">f4", ">f8", "g"])
def test_any_real_type(path, write, dtype):
    array = np.abs(10 * dense()).astype(dtype)
    write(path, array)
    assert_array_equal(loaded(path), array.astype(float))


@pytest.mark.parametrize("order, count", [("C", 60), ("F", 70)])
def test_a_mapped_array_is_cut_where_it_is_contiguous_and_not_copied(path, order, count):
    array = np.ones((60, 80, 70), order=order)
    save_npy(path, array)
    terms = opened(path, array.shape).exact()
    tracemalloc.start()
    sketches = terms.block(range(count)).sketch([np.ones((n, 1)) for n in array.shape])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert terms.count == count
    assert_array_equal(sketches[1], 60 * 70)
    assert peak < array.nbytes / 10


@pytest.mark.parametrize("stored, shape", [((1, 6), (6,)), ((5, 4), (5, 4, 1)), ((1,), (1, 1))])
def test_axes_of_length_one_do_not_count(path, stored, shape):
    save_npy(path, dense(stored))
    assert_array_equal(loaded(path, shape), dense(stored).reshape(shape))


@every_writer
def test_a_wrong_shape_names_both(path, write):
    write(path, dense((3, 4, 5)))
    with pytest.raises(InputError, match=r"\(3, 4, 5\).*\(5, 4, 3\).*reverse order"):
        opened(path)


@every_writer
@pytest.mark.parametrize("value, word", [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_a_value_that_is_not_finite_is_located(path, write, value, word):
    array = dense()
    array[3, 1, 2] = value
    write(path, array)
    terms = opened(path).exact()
    with pytest.raises(InputError, match=rf"{word}.*\[3, 1, 2\]"):
        terms.block(range(1, terms.count))


def test_huge_values_are_finite(path):
    save_npy(path, 1e300 * dense())
    assert_array_equal(loaded(path), 1e300 * dense())


@pytest.mark.parametrize("name", ["npy", "npz", "hdf5", "mat 5", "mat 7.3"])
def test_complex_values_are_refused(path, name):
    WRITERS[name](path, 1j * dense())
    with pytest.raises(InputError, match="must be real"):
        opened(path)


class MakesDirectory:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("write", [save_npy, save_npz, lambda p, a: p.write_bytes(pickle.dumps(a))])
def test_nothing_is_unpickled(path, write):
    write(path, np.full(SHAPE, MakesDirectory(path.with_name("unpickled"))))
    with pytest.raises(InputError, match=r"must be real|is a pickle"):
        loaded(path)
    assert not path.with_name("unpickled").exists()


@every_writer
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.9])
def test_a_file_cut_short_is_refused(path, write, kept):
    write(path, dense())
    os.truncate(path, int(kept * path.stat().st_size))
    with pytest.raises(InputError, match="target"):
        loaded(path)


def test_a_damaged_chunk_is_refused_when_it_is_read(path):
    save_gzip_hdf5(path, dense())
    with h5py.File(path) as file:
        offset = file["run/field"].id.get_chunk_info(3).byte_offset
    with open(path, "r+b") as file:
        file.seek(offset + 5)
        file.write(b"damage")
    summand = opened(path)
    with pytest.raises(InputError, match="run/field; it may be damaged"):
        expanded(summand)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda path: None, "No such file"),
        (os.mkdir, "not a regular file"),
        (os.mkfifo, "not a regular file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_bytes(b"\x1f\x8b\x08"), "unpack"),
        (lambda path: save_netcdf(path, dense(), format="NETCDF3_64BIT_DATA"), "nccopy"),
        (lambda path: h5py.File(path, "w").close(), "no arrays"),
    ],
)
def test_what_is_not_a_tensor_file(path, make, cause):
    make(path)
    with pytest.raises(InputError, match=cause):
        opened(path)


@pytest.mark.parametrize(
    "options", [{}, {"chunks": (2, 3), "compression": "gzip"}, {"dtype": ">f8"}]
)
def test_native_canonical_file(path, options):
    weights, factors, full = canonical()
    with h5py.File(path, "w") as file:
        write_factored(file, factors, options, weights=weights, other=dense())
    assert_allclose(loaded(path), full, atol=1e-13)
    assert opened(path).exact().chunk % options.get("chunks", (1, 1))[1] == 0


def test_only_the_owned_columns_are_read(path):
    weights, factors, _ = canonical()
    factors[1][2, 5] = np.nan
    with h5py.File(path, "w") as file:
        write_factored(file, factors, weights=weights)
    terms = opened(path).exact()
    assert_array_equal(terms.block(range(2, 5)).factors[1], factors[1][:, 2:5])
    with pytest.raises(InputError, match=r"factor_1 has NaN.*\[2, 5\]"):
        terms.block(range(5, 7))


@pytest.mark.parametrize("rank", [0, 1])
def test_canonical_file_with_hardly_any_terms(path, rank):
    weights, factors, full = canonical(rank)
    with h5py.File(path, "w") as file:
        write_factored(file, factors, weights=weights)
    assert_allclose(opened(path).compress(Accuracy(1e-9), Job(), "target").tensor.full(), full)


@pytest.mark.parametrize(
    "name, value, cause",
    [
        ("weights", None, "no `weights`"),
        ("weights", np.ones(6), r"\(5, 7\), but 6 weights need \(5, 6\)"),
        ("factor_2", None, r"\(5, 4\), but the grid has \(5, 4, 3\)"),
        ("factor_1", np.ones((9, 7)), r"\(5, 9, 3\), but the grid has \(5, 4, 3\)"),
        ("core", np.ones((7, 7, 7)), "both a core and weights"),
    ],
)
def test_inconsistent_canonical_file(path, name, value, cause):
    weights, factors, _ = canonical()
    with h5py.File(path, "w") as file:
        write_factored(file, factors, weights=weights)
        file.pop(name, None)
        if value is not None:
            file[name] = value
    with pytest.raises(InputError, match=cause):
        opened(path)


def test_choosing_among_groups_that_share_factors(path):
    core, factors, full = tucker()
    with h5py.File(path, "w") as file:
        write_factored(file.create_group("control"), factors, core=core)
        file["adjoint/core"] = 2 * core
        file["adjoint"].update({f"factor_{k}": file[f"control/factor_{k}"] for k in range(3)})
        file.update({"loop": file["/"], "dangling": h5py.SoftLink("/nowhere")})
    assert_allclose(loaded(path, dataset="/control"), full)
    assert_allclose(loaded(path, dataset="adjoint"), 2 * full)
    with pytest.raises(InputError, match=r'set `dataset`.*"adjoint".*"control"'):
        opened(path)
    with pytest.raises(InputError, match=r'no tensor called "state".*"control"'):
        opened(path, dataset="state")


def test_a_dataset_makes_no_sense_for_a_single_array(path):
    save_npy(path, dense())
    with pytest.raises(InputError, match="does not apply"):
        opened(path, dataset="field")


@pytest.mark.parametrize("format", NETCDF_FORMATS)
def test_netcdf_axes_are_put_in_order(path, format):
    array = dense((4, 4, 4))
    save_netcdf(path, array.transpose(2, 0, 1)[None], ["time", "z", "x", "y"], format)
    assert_array_equal(loaded(path, array.shape), array)


@pytest.mark.parametrize("format", NETCDF_FORMATS)
@pytest.mark.parametrize(
    "attributes", [{"add_offset": 2.0}, {"add_offset": -4.0, "_Unsigned": "true"}]
)
def test_netcdf_packed_values(path, format, attributes):
    save_netcdf(path, dense(), "xyz", format, "i2", -1, scale_factor=2e-4, **attributes)
    assert_allclose(loaded(path), dense(), atol=1.001e-4)


@pytest.mark.parametrize("format", NETCDF_FORMATS)
@pytest.mark.parametrize("dtype, fill", [("i2", -999), ("f4", 1e20), ("f4", None)])
def test_netcdf_missing_values_are_refused(path, format, dtype, fill):
    array = np.ma.array(dense())
    array[4, 0, 1] = np.ma.masked
    save_netcdf(path, array.T, "zyx", format, dtype, fill)
    with pytest.raises(InputError, match=r"missing value at index \[4, 0, 1\]"):
        loaded(path)


@pytest.mark.parametrize("format", NETCDF_FORMATS)
def test_a_netcdf_axis_that_runs_backwards_is_turned(path, format):
    save_netcdf(path, dense(), format=format)
    with netCDF4.Dataset(path, "a") as file:
        file["y"][:] = -file["y"][:]
    assert_array_equal(loaded(path), dense()[:, ::-1])


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
@pytest.mark.parametrize("rank", [1, 7])
def test_matlab_ktensor(path, save, rank):
    weights, factors, full = canonical(rank)
    save(path, {"K": {"lambda": weights[:, None], "u": cell(factors)}})
    assert_allclose(loaded(path), full)
    path.unlink()
    save(path, {"lambda": weights[None], "U": cell(factors).T})
    assert_allclose(loaded(path), full)


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_matlab_ttensor_whose_core_lost_its_last_axis(path, save):
    core, factors, full = tucker((2, 3, 1))
    tensor = {"data": core[:, :, 0], "size": np.array([core.shape], float)}
    save(path, {"T": {"core": tensor, "u": cell(factors)}, "X": dense()})
    assert_allclose(loaded(path, dataset="T"), full)


def test_matlab_object(path):
    weights, factors, full = canonical()
    fields = np.empty((1, 1), [("lambda", object), ("u", object)])
    fields[0, 0] = weights[:, None], cell(factors)
    save_mat5(path, {"K": scipy.io.matlab.MatlabObject(fields, "ktensor")})
    assert_allclose(loaded(path), full)


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_matlab_sptensor(path, save):
    array = dense() * (dense() > 0.5)
    subs, vals = np.argwhere(array) + 1.0, array[array != 0][:, None]
    save(path, {"S": {"subs": subs, "vals": vals, "size": np.array([SHAPE], float)}})
    assert_array_equal(loaded(path), array)


def test_matlab_sparse_matrix(path):
    array = np.triu(dense((5, 4)))
    save_mat5(path, {"S": scipy.sparse.csc_array(array)})
    assert_array_equal(loaded(path, (5, 4)), array)


@pytest.mark.parametrize("offset, byte", [(184, 99), (184, 14), (145, 8)])
def test_damaged_matlab_type_codes_do_not_crash(path, offset, byte):
    """The bytes are the first array's data type, and its flag for complex numbers."""
    save_mat5(path, {"a": dense(), "b": dense()})
    content = bytearray(path.read_bytes())
    content[offset] = byte
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"damaged.*parts that its class needs"):
        opened(path, dataset="a")


def test_compressed_matlab_file(path):
    scipy.io.savemat(path, {"note": "", "a": dense()}, appendmat=False, do_compression=True)
    assert_array_equal(loaded(path), dense())


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csc_array])
def test_matlab_version_4(path, kind):
    array = np.triu(dense((5, 4)))
    scipy.io.savemat(path, {"note": "text", "a": kind(array)}, appendmat=False, format="4")
    assert_array_equal(loaded(path, (5, 4)), array)


def save_cores(path, cores, prefix):
    with h5py.File(path, "w") as file:
        file.update({f"{prefix}_{k}": core for k, core in enumerate(cores)})


def save_unnamed_cores(path, cores):
    with open(path, "wb") as file:
        np.savez(file, *cores)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, cores: save_cores(path, cores, "core"),
        lambda path, cores: save_cores(path, cores, "factor"),
        lambda path, cores: save_cores(path, [core.squeeze() for core in cores], "core"),
        lambda path, cores: save_mat5(path, {"cores": cell([*cores[:2], cores[2][..., 0]])}),
        lambda path, cores: save_mat73(path, {"T": {"cores": cell(cores)}}),
        save_unnamed_cores,
    ],
)
def test_tensor_train_cores(path, write):
    cores, full = train()
    write(path, cores)
    assert_allclose(loaded(path), full, atol=1e-13)


def test_cores_that_do_not_join_are_refused(path):
    save_cores(path, train()[0][:2] + train((1, 2, 2, 1))[0][2:], "core")
    with pytest.raises(InputError, match=r"not a tensor train.*\(3, 4, 4\), \(2, 3, 1\)"):
        opened(path)
