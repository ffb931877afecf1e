"""One table, and the ways to write it."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import rdata

from tests.support import panel


def trial(seed=0, n_subjects=8):
    """Subjects S01, S02, … in two arms, seen in weeks 0, 2, 4 and 10."""
    data = panel(seed, n_subjects, 4, missing=0)
    return pd.DataFrame(
        {
            "subject": [f"S{number + 1:02}" for number in data["subject"]],
            "arm": np.where(data["arm"] == "a", "Placebo", "Active"),
            "week": np.array([0, 2, 4, 10])[data["t"].astype(int)],
            "score": (50 + 3 * data["y"]).round(1),
        }
    )


def _zipped(data, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/trial.csv", data.to_csv(index=False))
        archive.writestr("export/README.txt", "Scores by visit")
        archive.writestr("__MACOSX/export/._trial.csv", b"\0\5")


def _workbook(data, path):
    with open(path, "wb") as stream:
        data.to_excel(stream, index=False, engine="openpyxl")


def _packed(module):
    return lambda data, path: path.write_bytes(module.compress(data.to_csv(index=False).encode()))


def _for_r(data):
    plain = data.astype({name: object for name in data.columns if data[name].dtype.kind not in "iuf"})
    return plain.where(plain.notna(), None).set_axis(data.columns.astype(object), axis=1)


WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "tsv": lambda data, path: data.to_csv(path, index=False, sep="\t", na_rep="NA", encoding="utf-16"),
    "semicolons": lambda data, path: data.to_csv(path, index=False, sep=";", decimal=","),
    **{module.__name__: _packed(module) for module in (gzip, bz2, lzma)},
    "zip": _zipped,
    "xlsx": _workbook,
    "parquet": lambda data, path: data.to_parquet(path, compression="zstd"),
    "feather": lambda data, path: data.to_feather(path, compression="lz4"),
    "feather with zstd": lambda data, path: data.to_feather(path, compression="zstd"),
    "rds": lambda data, path: rdata.write_rds(path, _for_r(data)),
    "rds as text": lambda data, path: rdata.write_rds(path, _for_r(data), file_format="ascii", compression="bzip2"),
    "RData": lambda data, path: rdata.write_rda(path, {"trial": _for_r(data)}, compression="xz"),
    "sav": lambda data, path: pyreadstat.write_sav(data, str(path)),
    "zsav": lambda data, path: pyreadstat.write_sav(data, str(path), compress=True),
    "por": lambda data, path: pyreadstat.write_por(data, str(path)),
    "dta": lambda data, path: pyreadstat.write_dta(data, str(path)),
    "xpt": lambda data, path: pyreadstat.write_xport(data, str(path)),
}
