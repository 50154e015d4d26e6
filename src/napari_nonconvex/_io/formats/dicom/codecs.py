"""A pydicom decoding plugin for the JPEGs that hospital archives use, which Pillow can't read."""

import imagecodecs
from pydicom import pixels, uid
from pydicom.pixels.decoders.base import DecodeRunner

_JPEG = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
_DECODERS = dict.fromkeys(_JPEG, "jpeg8_decode") | dict.fromkeys(_JPEG_LS, "jpegls_decode")


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


def decode_frame(source: bytes, runner: DecodeRunner) -> bytearray:
    if runner.samples_per_pixel != 1:
        raise NotImplementedError("colour is left to the other plugins")
    frame = getattr(imagecodecs, _DECODERS[runner.transfer_syntax])(source)
    runner.set_option("bits_allocated", 8 * frame.itemsize)
    return bytearray(frame.tobytes())


def register() -> None:
    """Add the plugin after pydicom's own, which it tries first."""
    for syntax in _DECODERS:
        decoder = pixels.get_decoder(syntax)
        if __name__ not in decoder.available_plugins:
            decoder.add_plugin(__name__, (__name__, "decode_frame"))
