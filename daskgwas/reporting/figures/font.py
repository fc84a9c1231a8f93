"""The figures' font: DejaVu Sans, with its everyday characters in a file of their own.

For each PDF, matplotlib cuts the glyphs it needs out of the font's six thousand, which takes
longer than drawing the figure. Any other character still comes from the whole font.
"""

import atexit
import os
import tempfile
from functools import cache

from fontTools import subset
from matplotlib import font_manager

_WHOLE, _SMALL = "DejaVu Sans", "DejaVu Sans (daskgwas)"
_CHARACTERS = "".join(map(chr, range(32, 127))) + "γλ²₀₁–−…∞≤△○"
_FAMILY_NAMES = (1, 16)


@cache
def font_families() -> list[str]:
    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True)
    # The plain table of kerning stays, and is much quicker to cut than OpenType's.
    options.drop_tables += ["FFTM", "MATH", "GDEF", "GPOS", "GSUB"]
    options.name_IDs = ["*"]
    cutter = subset.Subsetter(options)
    cutter.populate(text=_CHARACTERS)
    with subset.load_font(str(font_manager.findfont(_WHOLE)), options) as font:
        cutter.subset(font)
        # The PostScript name stays, so that an editor of the PDF finds the whole font.
        for record in font["name"].names:
            if record.nameID in _FAMILY_NAMES:
                record.string = _SMALL
        with tempfile.NamedTemporaryFile(suffix=".ttf", delete=False) as file:
            font.save(file)
    atexit.register(os.unlink, file.name)
    font_manager.fontManager.addfont(file.name)
    return [_SMALL, _WHOLE]
