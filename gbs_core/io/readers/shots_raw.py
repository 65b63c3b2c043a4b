"""The raw records of the Jiuzhang experiments, from published descriptions of their layouts."""

from pathlib import Path

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers.blocks import Block, Blocks, spans

RECORD_BYTES = {"jiuzhang1": 16, "jiuzhang2": 24, "jiuzhang3": 144}
_MODES = {"jiuzhang1": (100,), "jiuzhang2": (144,), "jiuzhang3": (1152, 144)}

# The bit of each detector, from 0 and most significant first. Both list the last detector first.
_JIUZHANG1_BITS = np.setdiff1d(np.r_[16:120], [22, 24, 25, 43])[::-1]
_JIUZHANG2_BITS = np.setdiff1d(np.r_[9:81, 102:177], [17, 36, 60])[::-1] - 1


def count_records(file: Path, record_format: str, modes: int) -> int:
    if modes not in _MODES[record_format]:
        fitting = " or ".join(map(str, _MODES[record_format]))
        raise InputError(
            f"{file}: {record_format} records hold {fitting} modes, but the device has "
            f"{modes} outputs. Check the format and the layout of the matrix."
        )
    with file.open("rb") as stream:
        if stream.read(6) == np.lib.format.MAGIC_PREFIX:
            raise InputError(
                f"{file} is a NumPy array, not {record_format} records. Use format: auto."
            )
    size = RECORD_BYTES[record_format]
    records, rest = divmod(file.stat().st_size, size)
    if rest:
        raise InputError(
            f"{file} is cut off: record {records} (from 0) has {rest} of the {size} bytes of a "
            f"{record_format} record. Check the format, or copy the file again."
        )
    return records


def raw_blocks(file: Path, record_format: str, modes: int) -> Blocks:
    size = RECORD_BYTES[record_format]
    with file.open("rb") as stream:
        for span in spans(count_records(file, record_format, modes), modes):
            records = np.frombuffer(stream.read(len(span) * size), np.uint8)
            records = records.reshape(len(span), size)
            if record_format == "jiuzhang1":
                kept = np.flatnonzero(records[:, -1] & 1 == 0)  # The last bit marks a bad record.
                yield Block(_bits(records[kept], _JIUZHANG1_BITS), span.start + kept, "record")
            elif record_format == "jiuzhang2":
                big_endian = records.view(np.uint32).byteswap().view(np.uint8)
                yield Block(_bits(big_endian, _JIUZHANG2_BITS), span, "record")
            elif modes == size:
                yield Block(np.bitwise_count(records), span, "record")
            else:
                yield Block(np.unpackbits(records, axis=1), span, "record")


def _bits(records: Array, positions: Array) -> Array:
    return np.unpackbits(records, axis=1).take(positions, axis=1)
