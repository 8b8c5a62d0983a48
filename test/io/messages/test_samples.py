"""Blocks of samples, against the CDR of `rosbags`."""

import numpy as np
import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags.types import typestore
from mrarl_ros.io.messages import samples, topics

TYPE = topics.TYPES[topics.SAMPLES]
STAMPS = 1_800_000_000 * 10**9 + np.array([1, 100_001, 200_001])


@pytest.mark.parametrize("name", ["state/a", "state/ab", "state/abcde"])  # the padding differs
@pytest.mark.parametrize("little_endian", [True, False])
def test_a_block_passes_through_another_encoder(name, little_endian):
    block = samples.SampleBlock(
        STAMPS, {name: np.array([1.0, np.nan, 3.0]), "command/b": np.ones(3)}
    )
    message = typestore().deserialize_cdr(samples.pack(block), TYPE)
    assert [one.size for one in message.layout.dim] == [3, 4]
    data = bytes(typestore().serialize_cdr(message, TYPE, little_endian=little_endian))
    np.testing.assert_equal(tuple(samples.unpack(data)), tuple(block))
    with pytest.raises(UserError, match="cannot be read"):
        samples.unpack(data[:-9])
