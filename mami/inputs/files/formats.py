"""Which format a file has, by its first bytes."""

import re
from enum import StrEnum
from pathlib import Path

from mami.errors import MamiError

SIGNATURE_BYTES = 256
SAVE_AGAIN = "Save the data as CSV, xlsx, Parquet, .rds, .RData, .dta, .sav, .xpt or .sas7bdat."


class Format(StrEnum):
    """Each value is the format's name in messages."""

    TEXT = "text"
    R = "R"
    XLSX = "xlsx"
    XLS = "old Excel"
    PARQUET = "Parquet"
    STATA = "Stata"
    SPSS = "SPSS"
    SPSS_PORTABLE = "SPSS portable"
    SAS = "SAS"
    SAS_TRANSPORT = "SAS transport"


_SIGNATURES = {
    Format.R: rb"RD[ABX][1-3]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}|B\n[\x02\x03]\0\0\0",
    Format.XLSX: rb"PK\x03\x04",
    Format.XLS: rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\0",
    Format.PARQUET: rb"PAR1[^ -~]",
    Format.STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    Format.SPSS: rb"\$FL[23]",
    Format.SPSS_PORTABLE: rb"(?s).{0,42}ASCII SPSS PORT FILE",
    Format.SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    Format.SAS: rb"\0{12}\xc2\xea\x81\x60",
}
_UNREADABLE = {
    rb"%PDF-": "a PDF document",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS format catalogue (.sas7bcat)",
    rb"(?s).{8}ENCRYPTED(SAV|SPS|SPV)": "a password-protected SPSS file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"\x0b\x0e\x0a[\x0c\xc1\xcd]": "in the format of R's package qs",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"SQLite format 3": "an SQLite database",
    rb"(?s).{4}Standard (Jet|ACE) DB": "an Access database",
    rb"\x80[\x02-\x05][\x95c(}\]]": "a Python pickle",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML page",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer in place of the data",
}
_UNREADABLE_SUFFIXES = {".fst": "in the format of R's package fst", ".dbf": "a dBase file", ".jmp": "a JMP table"}
# Programs also export text under the name .xls, so that name promises nothing.
_SUFFIXES = {
    Format.R: (".rds", ".rdata", ".rda"),
    Format.XLSX: (".xlsx", ".xlsm"),
    Format.PARQUET: (".parquet",),
    Format.STATA: (".dta",),
    Format.SPSS: (".sav", ".zsav"),
    Format.SPSS_PORTABLE: (".por",),
    Format.SAS_TRANSPORT: (".xpt",),
    Format.SAS: (".sas7bdat",),
}


def format_of(file: Path, start: bytes) -> Format:
    """Tell the format from `start`, the first bytes once unpacked."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    for signature, description in _UNREADABLE.items():
        if re.match(signature, start):
            raise unreadable(description)
    suffix = file.suffix.lower()
    if suffix in _UNREADABLE_SUFFIXES:
        raise unreadable(_UNREADABLE_SUFFIXES[suffix])
    for kind, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            raise MamiError(
                f"The name says {kind}, but the file does not start as that format does. Save it again in that "
                "format, or if it is text, rename it to end in .csv."
            )
    return Format.TEXT


def unreadable(description: str) -> MamiError:
    """The error for a sound file of a format that we do not read."""
    return MamiError(f"This file is {description}, which cannot be read. {SAVE_AGAIN}")
