"""Virtual HDF5 datasets whose sources are not what they were declared to be."""

import h5py
import numpy as np
import pytest
from file_targets import dense, loaded
from numpy.testing import assert_array_equal

from fracmpi.errors import InputError

SHAPE, FILL, ENDLESS = (4, 3), 7.0, h5py.h5s.UNLIMITED
VALUES = dense(SHAPE)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values, **options):
    with h5py.File(name, "w") as file:
        file.create_dataset("d", data=values, **options)


def join(name, *parts):
    layout = h5py.VirtualLayout(SHAPE, float, maxshape=(None, 3))
    for place, source in parts:
        layout[place] = source
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("d", layout)
    return name


def source(name, shape=SHAPE):
    return h5py.VirtualSource(name, "d", shape, maxshape=(None, *shape[1:]))


@pytest.mark.parametrize("options", [{}, {"chunks": (1, 1), "maxshape": (None, None)}])
@pytest.mark.parametrize("kept", [np.s_[:2], np.s_[:, :2], np.s_[:3, :1]])
@pytest.mark.parametrize("declared", [source("a.h5"), source("a.h5", (6, 3))[:4]])
def test_what_a_short_source_lacks_is_missing(declared, kept, options):
    save("a.h5", VALUES[kept], **options)
    expected = np.full(SHAPE, FILL)
    expected[kept] = VALUES[kept]
    path = join("joined.h5", (..., declared))
    assert_array_equal(loaded(path, SHAPE, fill=FILL), expected)
    with pytest.raises(InputError, match=r'"d" in a\.h5 that is too short'):
        loaded(path, SHAPE)
    assert_array_equal(loaded(join("outer.h5", (..., source(path))), SHAPE, fill=FILL), expected)


def test_interleaved_sources_that_grew_unequally():
    save("even.h5", VALUES[:1], maxshape=(None, 3))
    save("odd.h5", VALUES[1::2], maxshape=(None, 3))
    names = enumerate(["even.h5", "odd.h5"])
    path = join("joined.h5", *((np.s_[k:ENDLESS:2], source(n, (2, 3))[:ENDLESS]) for k, n in names))
    assert_array_equal(loaded(path, SHAPE, fill=FILL), [*VALUES[:2], [FILL] * 3, VALUES[3]])


def test_a_short_source_of_another_shape():
    save("flat.h5", VALUES.ravel()[:7])
    values = loaded(join("joined.h5", (..., source("flat.h5", (12,)))), SHAPE, fill=FILL)
    assert_array_equal(values.ravel(), [*VALUES.flat[:7], *[FILL] * 5])


def test_a_short_source_in_a_numbered_series():
    save("5%_0.h5", VALUES[:1])
    save("5%_1.h5", VALUES[2:])
    place = h5py.h5s.create_simple((0, 3), (ENDLESS, 3))
    place.select_hyperslab((0, 0), (ENDLESS, 1), (2, 1), (2, 3))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(place, b"5%%_%b.h5", b"d", h5py.h5s.create_simple((2, 3)))
    with h5py.File("joined.h5", "w") as file:
        h5py.h5d.create(file.id, b"d", h5py.h5t.NATIVE_DOUBLE, place, dcpl=properties)
    assert_array_equal(loaded("joined.h5", SHAPE, fill=FILL), [VALUES[0], [FILL] * 3, *VALUES[2:]])


@pytest.mark.parametrize("name", ["50%.h5", "50%b.h5"])
def test_a_doubled_percent_sign_in_a_name_is_one(name):
    path = join("joined.h5", (..., source(name.replace("%", "%%"))))
    assert_array_equal(loaded(path, SHAPE, fill=FILL), np.full(SHAPE, FILL))
    save(name, VALUES)
    assert_array_equal(loaded(path, SHAPE), VALUES)
