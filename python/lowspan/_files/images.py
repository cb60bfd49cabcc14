"""Pictures, through Pillow. Entries keep the file's scale, such as 0 to 255."""

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from lowspan._files.choose import Entries, Entry, only
from lowspan._files.limits import require_room
from lowspan._files.request import Refusal, Request

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP")
_GRAY_MODES = ("1", "L", "I", "F", "I;16", "I;16B", "I;16L")
_CHANNELS = ("red", "green", "blue", "alpha")
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


def _frames(path: Path, request: Request) -> NDArray[Any]:
    """Indexed by frame, row, column and channel, of which there is one or four."""
    with Image.open(path, formats=_FORMATS) as image:
        image.verify()
    with Image.open(path, formats=_FORMATS) as image:
        # A camera's further frames are previews.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        require_room((count, image.height, image.width), 16)
        gray = image.mode in _GRAY_MODES
        if not gray and any(";16" in str(tile[3]) for tile in image.tile):
            request.note("its colors have 16 bits, but are read with 8")
        frames = []
        for _, frame in zip(range(count), ImageSequence.Iterator(image), strict=False):
            upright = ImageOps.exif_transpose(frame)
            frames.append(np.atleast_3d(np.asarray(upright if gray else upright.convert("RGBA"))))
    if len({frame.shape for frame in frames}) > 1:
        raise Refusal(f"its {count} frames differ in size or color mode")
    return np.stack(frames)


def _brightness(pixels: NDArray[Any]) -> Any:
    return sum(weight * pixels[..., channel] for channel, weight in enumerate(_LUMA))


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            frames = _frames(path, request)
        except Image.DecompressionBombError as error:
            raise Refusal(f"it claims too large a picture: {error}") from None
    for message in sorted({str(warning.message).strip() for warning in caught}):
        request.note(f"the picture may be damaged: {message}")
    pixels = frames[0] if len(frames) == 1 else frames
    if pixels.shape[-1] == 1:
        return only(pixels[..., 0])
    if not request.keys:
        request.note("reading the brightness; --key red, green, blue or alpha picks a channel")
        return only(_brightness(pixels))
    return {
        name: Entry(pixels.shape[:-1], "uint8", partial(pixels.take, channel, axis=-1))
        for channel, name in enumerate(_CHANNELS)
    }
