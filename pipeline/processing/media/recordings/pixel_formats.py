"""How FFmpeg's pixel formats go into FFV1, and how they are compared, without a sample changing."""

import re

_SMALL_OR_PADDED_RGB = r"0rgb|rgb0|0bgr|bgr0|(rgb|bgr)(4|4_byte|8|444[lb]e|555[lb]e|565[lb]e)"
_IN_FFV1 = (
    (r"pal8|argb|rgba|abgr|bgra|gbrap", "bgra"),
    (rf"rgb24|bgr24|gbrp|{_SMALL_OR_PADDED_RGB}", "bgr0"),
    (r"mono[wb]", "gray"),
    (r"uyvy422|yuyv422|yvyu422", "yuv422p"),
    (r"nv12|nv21", "yuv420p"),
    (r"(rgb|bgr)48[lb]e", "gbrp16le"),
    (r"(rgba|bgra)64[lb]e", "gbrap16le"),
    (r"(yuva4\d\dp)12[lb]e", r"\g<1>16le"),
    (r"yuvj?(a?4\d\dp)", r"yuv\1"),
    (r"((?:yuva?4\d\dp|gbra?p|gray)\d+)[lb]e", r"\1le"),
    (r"(gray|ya8)", r"\1"),
)


def in_ffv1(pixel_format: str) -> str | None:
    """The format in which FFV1 holds every sample of this one, if it has any."""
    for pattern, replacement in _IN_FFV1:
        if found := re.fullmatch(pattern, pixel_format):
            return found.expand(replacement)
    return None


def for_comparing(pixel_format: str) -> str:
    """The format in which frames are compared: their own, unless its bytes say nothing alone or include padding."""
    if pixel_format == "pal8":
        return "bgra"
    if pixel_format.startswith("mono"):
        return "gray"
    return "rgb24" if re.fullmatch(_SMALL_OR_PADDED_RGB, pixel_format) else pixel_format


def repacking(have: str, want: str, relabel: bool = False) -> str:
    """The filters that lay samples out in another format. They never change the range, as FFmpeg would by itself.

    A `yuvj` format has the bytes of its `yuv` twin, so it is left as it is, unless `relabel` asks for the other name.
    """
    if have == want or (not relabel and have.replace("yuvj", "yuv") == want.replace("yuvj", "yuv")):
        return "null"
    scale = "scale=flags=neighbor+accurate_rnd+full_chroma_int+full_chroma_inp:sws_dither=none"
    same_range = "tv" if "yuva" in want else "pc"  # Only the alpha formats are deepened, and that is to be a shift.
    return f"{scale}:in_range={same_range}:out_range={same_range},format={want}"


def can_be_sliced(pixel_format: str, width: int, height: int) -> bool:
    """Whether FFV1 version 3 holds such a frame. Its slices drop the last colour samples of some odd sizes."""
    steps = {"420": (2, 2), "422": (2, 1), "440": (1, 2), "411": (4, 1), "410": (4, 4)}
    across, down = next((step for name, step in steps.items() if name in pixel_format), (1, 1))
    return min(width, height) >= 16 and not width % across and not height % down


def is_rgb(pixel_format: str) -> bool:
    return bool(re.search("rgb|bgr|gbr|pal8", pixel_format))


def can_be_turned(pixel_format: str) -> bool:
    """Whether a quarter turn only moves samples. It does if colour is sampled alike in both directions."""
    return not re.search("422|440|411|nv16", pixel_format)
