"""A picture's columns run along x, and its rows from the bottom along y."""

import numpy as np
import pytest
import tifffile
from file_targets import loaded, opened
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

from fracmpi.errors import InputError

COLOURS = np.random.default_rng(0).integers(0, 256, (4, 6, 4), dtype=np.uint8)
GREY = COLOURS[..., 0].copy()
DEEP = GREY.astype("u2") * 256 + 7
STACK = np.random.default_rng(1).integers(0, 2**16, (5, 4, 6), dtype=np.uint16)


def on_grid(pictures):
    return np.flip(pictures, -2).T


def luma(image):
    return np.asarray(image.convert("RGB")) @ [0.299, 0.587, 0.114] / 255


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture"


def test_the_top_left_pixel_has_the_least_x_and_the_greatest_y(path):
    image = Image.new("L", (3, 2))
    image.putpixel((0, 0), 255)
    image.save(path, "PNG")
    assert loaded(path, (3, 2)).tolist() == [[0, 1], [0, 0], [0, 0]]


RGB = Image.fromarray(COLOURS[..., :3].copy())
OPACITY = COLOURS[..., 3] / 255
IMAGES = {
    "grey": (Image.fromarray(GREY), GREY / 255),
    "16 bits": (Image.fromarray(DEEP), DEEP / 65535),
    "1 bit": (Image.fromarray(GREY > 99), GREY > 99),
    "colour": (RGB, luma(RGB)),
    "palette": (RGB.quantize(7), luma(RGB.quantize(7))),
    "alpha": (Image.fromarray(COLOURS), OPACITY * luma(RGB) + 1 - OPACITY),
    "grey and alpha": (Image.fromarray(COLOURS[..., ::3]), OPACITY * GREY / 255 + 1 - OPACITY),
}
SAVED_AS = [{"format": "PNG"}, {"format": "TIFF"}, {"format": "TIFF", "compression": "tiff_lzw"}]


@pytest.mark.parametrize("options", SAVED_AS, ids=["png", "tiff", "lzw"])
@pytest.mark.parametrize("image, grey", IMAGES.values(), ids=IMAGES)
def test_grey_values(path, options, image, grey):
    image.save(path, **options)
    assert_allclose(loaded(path, (6, 4)), on_grid(grey), atol=1e-14)


def test_the_fill_shows_through_clear_pixels(path):
    Image.fromarray(COLOURS).save(path, "PNG")
    assert_allclose(loaded(path, (6, 4), fill=0.0), on_grid(OPACITY * luma(RGB)), atol=1e-14)


@pytest.mark.parametrize("options", SAVED_AS, ids=["png", "tiff", "lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_a_viewer_turns_it(path, options, orientation):
    image = Image.fromarray(GREY)
    image.getexif()[0x0112] = orientation
    shown = on_grid(np.asarray(ImageOps.exif_transpose(image)) / 255)
    image.save(path, exif=image.getexif(), **options)
    assert_allclose(loaded(path, shown.shape), shown)


def save_page_by_page(path):
    for page in STACK:
        tifffile.imwrite(path, page, append=True)


def save_with_pillow(path):
    first, *others = map(Image.fromarray, STACK)
    first.save(path, "TIFF", save_all=True, append_images=others, compression="tiff_lzw")


@pytest.mark.parametrize(
    "save",
    [
        lambda path: tifffile.imwrite(path, STACK, compression="zlib", byteorder=">", bigtiff=True),
        lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
        lambda path: tifffile.imwrite(path, ~STACK, photometric="miniswhite"),
        lambda path: tifffile.imwrite(path, STACK / 65535),
        lambda path: tifffile.imwrite(path, STACK, photometric="minisblack", planarconfig=2),
        save_page_by_page,
        save_with_pillow,
    ],
)
def test_pages_run_along_z(path, save):
    save(path)
    assert_allclose(loaded(path, (6, 4, 5)), on_grid(STACK) / 65535, atol=1e-15)


def test_selecting_from_a_hyperstack(path):
    tifffile.imwrite(path, np.stack([~STACK, STACK]), imagej=True, metadata={"axes": "TZYX"})
    assert_allclose(loaded(path, (6, 4, 5), select={"time": 1}), on_grid(STACK) / 65535)
    assert_allclose(loaded(path, (6, 4), select={"time": 1, "z": 3}), on_grid(STACK[3]) / 65535)


def test_a_raster_marks_its_missing_values(path):
    heights = np.array([[1.5, -9999], [2.5, 3.5]], "f4")
    tifffile.imwrite(path, heights, extratags=[(42113, "s", 0, "-9999")])
    assert loaded(path, (2, 2), fill=0.0).tolist() == [[2.5, 1.5], [3.5, 0]]


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}])
def test_a_stack_cut_short_is_not_stretched(path, options):
    tifffile.imwrite(path, STACK, **options)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match="cut short"):
        loaded(path, (9, 9, 9), resample="linear")


def test_a_stack_cut_between_its_pages_is_not_stretched(path):
    save_page_by_page(path)
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(InputError, match="cut short"):
        opened(path, (9, 9, 9), resample="linear")


def test_a_photograph(path):
    Image.fromarray(np.repeat([0, 204], 8).astype("u1")[:, None].repeat(8, 1)).save(path, "JPEG")
    assert_allclose(loaded(path, (8, 16))[3], np.repeat([0.8, 0], 8), atol=0.01)


def test_pages_of_different_sizes_are_refused(path):
    for page in GREY, GREY.T:
        tifffile.imwrite(path, page, append=True)
    with pytest.raises(InputError, match="different sizes"):
        opened(path)
