"""A TIFF file means the same however it is stored, and its description is believed."""

import itertools
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from file_targets import loaded, opened
from numpy.testing import assert_allclose
from PIL import Image
from solved_targets import assert_read, on_grid, solved

from fracmpi import InputError

LUMA = [0.299, 0.587, 0.114]
FRAMES = np.random.default_rng(0).random((3, 5, 6)).astype("f4")
NO_DATA = (42113, "s", 0, "7", True)
LOSSLESS = {"jpeg2000": {"reversible": True}, "jpegxl": {"lossless": True}}
LOSSLESS |= {"jpeg": {"lossless": True}, "lzma": {"level": 0}}
LAYOUTS = [{}, {"rowsperstrip": 8}, {"tile": (16, 16)}, {"bigtiff": True}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture.tif"


@pytest.mark.parametrize(
    "compression, types",
    [
        (None, "u1 u2 i2 u4 f2 f4 f8"),
        *((name, "u2 f4") for name in ("lzw", "zlib", "deflate", "packbits", "lzma", "zstd")),
        *((name, "u1") for name in ("png", "jpeg2000", "jpegxl", "jpegxr", "jpeg")),
        ("lerc", "u1 f4"),
    ],
)
def test_one_array_in_every_compression_byte_order_and_layout(path, compression, types):
    """Two times of three bands, with missing values."""
    numbers = np.random.default_rng(21).integers(0, 100, (2, 3, 18, 20))
    predictors = [False, True] if compression in ("lzw", "zlib", "lzma", "zstd") else [False]
    ways = itertools.product(types.split(), "<>", LAYOUTS, predictors, ["pages", 1, 2])
    for dtype, order, layout, predictor, bands in ways:
        if compression == "lerc" and (order, dtype) == (">", "f4"):
            continue  # tifffile cannot write it
        if compression in ("jpeg", "jpegxl", "jpeg2000") and bands == 1:
            continue  # these would take three interleaved bands for colours
        stored = np.moveaxis(numbers, 1, -1) if bands == 1 else numbers
        tifffile.imwrite(
            path,
            stored.astype(dtype),
            photometric="minisblack",
            planarconfig=None if bands == "pages" else bands,
            metadata={"axes": "TYXC" if bands == 1 else "TCYX"},
            compression=compression,
            compressionargs=LOSSLESS.get(compression),
            byteorder=order,
            predictor=predictor,
            extratags=[NO_DATA],
            **layout,
        )
        expected = numbers[1].astype(float)
        if dtype[0] != "f":
            limits = np.iinfo(dtype)
            expected = (expected - limits.min) / (limits.max - limits.min)
        expected[numbers[1] == 7] = -1
        found = loaded(path, (20, 18, 3), select={"time": 1}, fill=-1.0)
        way = str((dtype, order, layout, predictor, bands))
        assert_allclose(found, on_grid(expected), 1e-13, err_msg=way)


@pytest.mark.parametrize("planar", [1, 2])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_colours_keep_their_depth(path, planar, compression):
    inks = np.random.default_rng(1).integers(0, 2**16, (5, 6, 4), "u2")
    light = 1 - inks / 65535
    for model, count, grey in [
        ("rgb", 3, inks[..., :3] / 65535 @ LUMA),
        ("separated", 4, light[..., :3] @ LUMA * light[..., 3]),
    ]:
        stored = inks[..., :count] if planar == 1 else np.moveaxis(inks[..., :count], -1, 0)
        options = {"planarconfig": planar, "compression": compression, "byteorder": ">"}
        tifffile.imwrite(path, stored, photometric=model, **options)
        assert_read(solved(path, [6, 5]), on_grid(grey))


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
@pytest.mark.parametrize(
    "mode, compression", [("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg"), ("1", "group4")]
)
def test_other_colour_models_and_faxes(path, mode, compression, orientation):
    grey = np.zeros((16, 24), "u1")
    grey[:8, :8] = 255
    image = Image.fromarray(grey).convert("RGB").convert(mode)
    image.save(path, compression=compression, tiffinfo={274: orientation})
    shown = {1: grey, 3: np.rot90(grey, 2), 6: np.rot90(grey, -1), 7: np.rot90(grey, 2).T}
    expected = on_grid(shown[orientation] / 255)
    assert_allclose(loaded(path, expected.shape), expected, atol=0.01)


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_cielab_is_shown_as_srgb(path, compression):
    rgb = 0.3 + 0.5 * FRAMES.T
    to_xyz = np.array(
        [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7142]]
    )
    x, y, z = np.cbrt(((rgb + 0.055) / 1.055) ** 2.4 @ to_xyz.T / to_xyz.sum(axis=1)).T
    lab = np.array([2.55 * (116 * y - 16), 500 * (x - y), 200 * (y - z)]).T
    stored = lab.round().astype(int).astype("u1")
    tifffile.imwrite(path, stored, photometric="cielab", compression=compression)
    assert_allclose(loaded(path, (5, 6)), on_grid(rgb @ LUMA), atol=0.01)


@pytest.mark.parametrize("bits", [2, 4, 12])
def test_odd_depths(path, bits):
    numbers = np.arange(30, dtype="u2" if bits > 8 else "u1").reshape(5, 6) % 4
    tifffile.imwrite(path, numbers, bitspersample=bits)
    assert_allclose(loaded(path, (6, 5)), on_grid(numbers) / (2**bits - 1))


@pytest.mark.parametrize("below", [False, True])
def test_overviews_are_skipped_and_masks_applied(path, below):
    valid = FRAMES > 0.2
    with tifffile.TiffWriter(path) as file:
        for frame, mask in zip(FRAMES, valid, strict=True):
            file.write(frame, compression="lzw", subifds=2 * below, metadata=None)
            file.write(frame[::2, ::2], subfiletype=1, metadata=None)
            file.write(mask, subfiletype=4, photometric="mask", metadata=None)
    assert_read(solved(path, [6, 5, 3], fill=9), on_grid(np.where(valid, FRAMES, 9)))
    with pytest.raises(InputError, match="missing value"):
        solved(path, [6, 5, 3])


def test_a_colour_is_missing_only_if_all_its_samples_are(path):
    colours = np.array([[[7, 7, 7], [7, 0, 255]]] * 2, "u1")
    tifffile.imwrite(path, colours, extratags=[NO_DATA])
    assert_read(solved(path, [2, 2], fill=2), [[2], [colours[0, 1] @ LUMA / 255]])


def test_the_least_float_marks_missing_values_although_its_text_is_rounded(path):
    heights = np.where(FRAMES[0] > 0.5, FRAMES[0], np.finfo("f4").min)
    tifffile.imwrite(path, heights, extratags=[(42113, "s", 0, "-3.40282e+38")])
    assert_read(solved(path, [6, 5], fill=0), on_grid(np.maximum(heights, 0)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("count, metadata", [(3, {}), (4, {}), (3, None)])
def test_frames_that_tifffile_took_for_colours(path, count, metadata):
    frames = np.resize(FRAMES, (count, 5, 6))
    tifffile.imwrite(path, frames, photometric="rgb", planarconfig="separate", metadata=metadata)
    assert_read(solved(path, [6, 5, count]), on_grid(frames))
    assert_read(solved(path, [6, 5], (1, count)), on_grid(frames), '"colours"')
    assert_read(solved(path, [6, 5], select={"sample": 2}), on_grid(frames[2]))
    if count == 3:
        grey = on_grid(frames).astype(float) @ LUMA
        assert_read(solved(path, [6, 5]), grey, '"samples"')
        assert_read(solved(path, [6, 5], (1, 3), dataset="colours"), grey[..., None])


@pytest.mark.parametrize("axes", ["TYX", "YXT", "XTY"])
@pytest.mark.parametrize("photometric", ["minisblack", None])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_dimensions_go_where_the_description_says(path, axes, photometric):
    stored = FRAMES.transpose(["TYX".index(letter) for letter in axes])
    tifffile.imwrite(path, stored, photometric=photometric, metadata={"axes": axes})
    assert_read(solved(path, [6, 5], (1, 3)), on_grid(FRAMES))


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
def test_channels_are_not_slices(path, kind):
    options = {kind: True, "photometric": "minisblack", "metadata": {"axes": "CYX"}}
    tifffile.imwrite(path, FRAMES, **options)
    assert_read(solved(path, [6, 5], select={"channel": 1}), on_grid(FRAMES[1]))
    assert_read(solved(path, [6, 5, 3]), on_grid(FRAMES), "channel is used as an axis")
    with pytest.raises(InputError, match=r"channel \(3\)"):
        solved(path, [6, 5], (1, 3))


@pytest.mark.parametrize("ome", [False, True])
def test_several_series(path, ome):
    with tifffile.TiffWriter(path, ome=ome) as file:
        for name, frames in ("before", FRAMES[:2]), ("after", FRAMES[1:]):
            file.write(frames, metadata={"Name" if ome else "name": name, "axes": "ZYX"})
    for name in "1", "after":
        assert_read(solved(path, [6, 5, 2], dataset=name), on_grid(FRAMES[1:]))
    stack = on_grid(FRAMES[[0, 1, 1, 2]])
    assert_read(solved(path, [6, 5, 4]), stack, "separate series")
    assert_read(solved(path, [6, 5, 4], dataset="pages"), stack)
    with pytest.raises(InputError, match=r"no series called .2.*before"):
        solved(path, [6, 5, 2], dataset="2")


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_png_keeps_its_16_bits(path, samples):
    numbers = np.random.default_rng(2).integers(0, 2**16, (5, 6, samples), "u2")
    path.write_bytes(imagecodecs.png_encode(numbers))
    values = numbers / 65535
    grey = values[..., :3] @ LUMA if samples > 2 else values[..., 0]
    opacity = 1 if samples % 2 else values[..., -1]
    assert_read(solved(path, [6, 5], fill=0), on_grid(opacity * grey))


def test_an_image_that_fits_in_memory_is_read_whatever_pillows_limit(path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    for format in "PNG", "JPEG":
        Image.new("L", (6, 5), 51).save(path, format)
        assert_read(solved(path, [6, 5]), 0.2)


def test_a_huge_image_is_too_large_and_not_damaged(path):
    side = 2**24
    content = imagecodecs.png_encode(np.zeros((2, 2), "u1"))
    header = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    path.write_bytes(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])
    with pytest.raises(InputError, match=r"too large.*TB"):
        solved(path, [6, 5], resample="nearest")
    tifffile.imwrite(path, FRAMES[0], compression="lzw", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
            file.pages[0].tags[tag].overwrite(side, dtype="I")
    with pytest.raises(InputError, match="too large"):
        solved(path, [6, 5], resample="nearest", extent=[0, 1])


@pytest.mark.parametrize("dtype", ["i2", "i4", "i8", "u4"])
def test_integers_that_are_no_usual_shades_of_grey_are_reported(path, dtype):
    numbers = np.arange(30, dtype=dtype).reshape(5, 6)
    tifffile.imwrite(path, numbers)
    assert "measurements" in solved(path, [6, 5])[1]
    assert_read(solved(path, [6, 5], calibration="apply"), on_grid(numbers), atol=1e-6)
    assert opened(path, (6, 5)).origin.data.parts[0].dtype == dtype  # which `check` shows


@pytest.mark.parametrize("numbers", [FRAMES[0], FRAMES[0] > 0.5])
def test_the_inversion_of_floats_and_booleans_is_reported(path, numbers):
    tifffile.imwrite(path, numbers, photometric="miniswhite")
    assert_read(solved(path, [6, 5]), 1 - on_grid(numbers), "0 as white")
    assert_read(solved(path, [6, 5], calibration="apply"), on_grid(numbers))


def test_a_marker_that_half_floats_cannot_hold(path):
    heights = np.array([[-10000, -9992, -9984, 1]] * 2, "f2")
    tifffile.imwrite(path, heights, extratags=[(42113, "s", 0, "-9999")])
    assert loaded(path, (4, 2), fill=0.0)[:, 0].tolist() == [0, 0, -9984, 1]


@pytest.mark.parametrize("bits, row", [(2, b"\x1b"), (4, b"\x01\x23")])
def test_the_clear_shade_of_a_png_with_few_bits(path, bits, row):
    """Pillow cannot write these."""
    chunks = [b"IHDR" + struct.pack(">IIB4x", 4, 2, bits), b"tRNS\0\1"]
    chunks += [b"IDAT" + zlib.compress(2 * (b"\0" + row)), b"IEND"]
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    shade = 1 / (2**bits - 1)
    assert_allclose(loaded(path, (4, 2), fill=9.0)[:, 0], [0, 9, 2 * shade, 3 * shade])


def gdal(items):
    return {"extratags": [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)]}


@pytest.mark.parametrize(
    "options, warning",
    [
        (gdal('<Item name="scale_factor" sample="0">2</Item>'), "called scale_factor"),
        (gdal('<Item name="by">R&D</Item><Item name="S" role="scale">2</Item>'), "2 * n"),
        (gdal('<Item name="S" role="scale">two</Item>'), "not understood"),
        ({"metadata": {"nodata": 0, "scale_factor": 2}}, "called nodata, scale_factor"),
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": "2 s"}}, "'2 s'"),
        ({"imagej": True, "metadata": {"axes": "TYX", "unit": "m", "xorigin": "a"}}, "'a'"),
    ],
)
def test_metadata_that_is_not_applied_is_reported(path, options, warning):
    tifffile.imwrite(path, np.ones((2, 5, 6), "f4"), **options)
    assert_read(solved(path, [2, 2], (1, 2), resample="linear"), 1, warning)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_one_page_of_a_stack_that_was_saved_again(path, compression):
    tifffile.imwrite(stack := path.with_name("stack.tif"), FRAMES, imagej=True)
    with Image.open(stack) as image:
        image.save(path, compression=compression, description=image.tag_v2[270])
    assert_read(solved(path, [6, 5]), on_grid(FRAMES[0]), "says that it has 3 images")
