"""numpy's .npz: a zip archive of .npy files."""

import zipfile
from dataclasses import replace
from typing import BinaryIO, cast

from streamcore.connectors.files.archives import members_of
from streamcore.connectors.files.inputs import Input
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.formats.dense.npy import Npy
from streamcore.connectors.formats.dense.vectors import ArrayDetails
from streamcore.errors import InputError
from streamcore.results.picks import Picks


class Npz(Npy):
    """One of the archive's arrays, read as it is unpacked."""

    def examine(self, input: Input, first: Format | None) -> None:
        arrays = {name[:-4]: place for name, place in members_of(input).items() if name.endswith(".npy")}
        if {"format", "shape", "data"} <= arrays.keys():
            raise InputError(
                "this is a scipy sparse matrix", "Save it with scipy.io.mmwrite, or load it in Python."
            )
        name = self.array_among(list(arrays))
        self.input = Input(replace(arrays[name], name=input.name))
        self.splittable = False
        super().examine(self.input, first)
        self.name_array(name)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        name = ArrayDetails.of(layout).array
        # An entry of our own has a fixed date, so the same picks give the same bytes.
        entry = zipfile.ZipInfo("arr_0.npy" if name is None else f"{name}.npy")
        with zipfile.ZipFile(stream, "w") as archive, archive.open(entry, "w", force_zip64=True) as member:
            super().write_file(cast(BinaryIO, member), picks, layout)
