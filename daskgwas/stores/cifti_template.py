"""The `cifti` group of a trait store or a result, from which maps are written back."""

from pathlib import Path

import numpy as np
import zarr

from daskgwas.io.connectomes.cifti import CiftiTemplate
from daskgwas.stores import layout


def write_template(store: Path, template: CiftiTemplate | None) -> None:
    if template is not None:
        attributes = {"regions": list(template.regions)}
        group = zarr.create_group(str(store / "cifti"), attributes=attributes, overwrite=True)
        layout.write_array(group, "image", ["byte"], np.frombuffer(template.image, np.uint8))


def read_template(store: Path) -> CiftiTemplate | None:
    if not (store / "cifti").is_dir():
        return None
    image = layout.read_array(store / "cifti" / "image").tobytes()
    return CiftiTemplate(image, tuple(zarr.open_group(store / "cifti", mode="r").attrs["regions"]))
