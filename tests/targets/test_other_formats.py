"""A file in a format that is not read is refused by name, and never passes for a matrix."""

import gzip
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from file_targets import dense, expanded, loaded, opened
from numpy.testing import assert_array_equal
from PIL import Image
from vtkmodules.vtkFiltersSources import vtkPlaneSource
from vtkmodules.vtkIOGeometry import vtkOBJWriter, vtkSTLWriter
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.targets.table import read_gaussians

SHAPE = (2, 4)
ROWS = "1 1 2 2\n1 -9999 2 2\n"
ESRI = f"ncols 4\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.25\nNODATA_value -9999\n{ROWS}"
SPARSE = scipy.sparse.csc_array(dense(SHAPE))


def text(content, encoding="latin-1"):
    return lambda path: path.write_bytes(content.encode(encoding))


def opening(write):
    def save(path):
        with path.open("wb") as stream:
            write(stream)

    return save


def hdf5(*names):
    def save(path):
        with h5py.File(path, "w") as file:
            file.update({name: dense(SHAPE) for name in names})

    return save


def archive(*names):
    def save(path):
        with zipfile.ZipFile(path, "w") as file:
            for name in names:
                file.writestr(name, ROWS)

    return save


def surface(kind):
    def save(path):
        plane, writer = vtkPlaneSource(), kind()
        writer.SetInputConnection(plane.GetOutputPort())
        writer.SetFileName(str(path))
        writer.Write()

    return save


WRITERS = {
    "ESRI ASCII.*gdal_translate": text(ESRI),
    "ESRI": text(ESRI.upper().replace("\n", "\r\n"), "utf-16"),
    "unpacked, is an ESRI": lambda path: path.write_bytes(gzip.compress(ESRI.encode())),
    "GRASS": text(f"north: 1\nsouth: 0\neast: 1\nwest: 0\nrows: 2\ncols: 4\n{ROWS}"),
    "Surfer": text(f"DSAA\n4 2\n0 1\n0 1\n1 2\n{ROWS}"),
    "Tecplot": text(f'VARIABLES = "x" "y" "u" "v"\nZONE I=2, J=1, F=POINT\n{ROWS}'),
    "NRRD.*SimpleITK": text(f"NRRD0004\ntype: int\nsizes: 4 2\nencoding: ascii\n\n{ROWS}"),
    "DICOM": text("\0" * 128 + "DICM\2\0"),
    "Matrix Market.*savemat": opening(lambda stream: scipy.io.mmwrite(stream, SPARSE)),
    "Harwell-Boeing": lambda path: scipy.io.hb_write(path, SPARSE),
    "save_npz": opening(lambda stream: scipy.sparse.save_npz(stream, SPARSE)),
    "compressed rows": hdf5("a/data", "a/indices", "a/indptr"),
    "MINC": hdf5("minc-2.0/image/0/image"),
    "ITK": hdf5("ITKImage/0/VoxelData", "ITKImage/0/Spacing"),
    "ISG": text(f"begin_of_head\nnrows = 2\nend_of_head\n{ROWS}"),
    "OOMMF": text(f"# OOMMF OVF 2.0\n{ROWS}"),
    "Exodus": hdf5("coord", "connect1", "eb_prop1"),
    "UGRID": hdf5("mesh_face_nodes", "mesh_node_x"),
    "legacy VTK": surface(vtkPolyDataWriter),
    "VTK XML": surface(vtkXMLPolyDataWriter),
    "VTKHDF mesh": surface(vtkHDFWriter),
    "STL": surface(vtkSTLWriter),
    "OBJ": surface(vtkOBJWriter),
    "Excel.*CSV": archive("xl/workbook.xml"),
    "zip archive.*unpack": archive("a.csv"),
    "BMP.*PNG": lambda path: Image.new("L", SHAPE).save(path, "BMP"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_named_whatever_the_file_is_called(tmp_path, name):
    WRITERS[name](tmp_path / "data")
    for keys in {}, {"resample": "linear"}, {"dataset": "u"}:
        with pytest.raises(InputError, match=name):
            opened(tmp_path / "data", SHAPE, **keys)


def test_a_suffix_only_explains_a_failure(tmp_path):
    (path := tmp_path / "N47E008.hgt").write_text(ROWS)
    assert_array_equal(loaded(path, SHAPE), np.loadtxt(path))
    np.arange(8, dtype=">i2").tofile(path)
    with pytest.raises(InputError, match=r"By its name it is a map grid.*gdal_translate"):
        opened(path, SHAPE)


@pytest.mark.parametrize(
    "title", ["solid phase", "GRIB data", "PAR1", "BMI", "Zone A", '{"a": "b"}']
)
def test_a_title_is_not_taken_for_a_signature(tmp_path, title):
    (path := tmp_path / "a.txt").write_text(f"{title}\n{ROWS}")
    summand = opened(path, SHAPE)
    assert expanded(summand).tolist() == [[1, 1, 2, 2], [1, -9999, 2, 2]]
    assert not summand.warnings


@pytest.mark.parametrize(
    "header", ["NX 4\nNY 2\nVOID -9999", "grid=4x2", "Heights\nfactor: 0.1", "# no data: -9999"]
)
def test_the_header_of_an_unknown_format_is_not_skipped_in_silence(tmp_path, header):
    (path := tmp_path / "a.txt").write_text(f"Survey of 2024-05-01, 12:30\n{header}\n{ROWS}")
    (warning,) = opened(path, SHAPE).warnings
    assert f"line {2 + header.startswith('Heights')}: the header" in warning
    assert not opened(path, SHAPE, layout="matrix").warnings


def test_only_a_named_array_is_read_from_another_format(tmp_path):
    hdf5("frame/block0_items", "frame/block0_values")(path := tmp_path / "a.h5")
    with pytest.raises(InputError, match=r"frame: it is a pandas HDFStore.*to_csv"):
        opened(path, SHAPE)
    summand = opened(path, SHAPE, "frame/block0_values")
    assert_array_equal(expanded(summand), dense(SHAPE))
    assert "HDFStore" in summand.warnings[0]
    with h5py.File(path, "r+") as file:
        file["own"] = -dense(SHAPE)
    assert_array_equal(loaded(path, SHAPE), -dense(SHAPE))


def test_a_workbook_is_named_where_a_table_is_expected(tmp_path):
    archive("xl/workbook.xml")(tmp_path / "blobs")
    with pytest.raises(InputError, match=r"Excel workbook.*CSV"):
        read_gaussians(tmp_path / "blobs", 2, Communicator())


@pytest.mark.parametrize("name", ["face_nodes", "indptr", "eb_prop1", "image-max"])
def test_one_familiar_name_does_not_make_a_users_file_foreign(tmp_path, name):
    np.savez(path := tmp_path / "a.npz", u=dense(SHAPE), **{name: np.arange(3)})
    assert_array_equal(loaded(path, SHAPE), dense(SHAPE))
