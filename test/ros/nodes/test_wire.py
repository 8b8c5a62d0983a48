"""Our packed bytes against the middleware's own serialisation."""

import math

import numpy as np
import pytest
from control_msgs.msg import DynamicInterfaceGroupValues, MultiDOFStateStamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message

from mrarl_ros.dfim.records import ESTIMATE, STATE
from mrarl_ros.io.messages.cdr import Packer, Unpacker
from support.bench import group, group_values, stamp_of
from support.truth import CURRENTS, VOLTAGES

pytestmark = pytest.mark.ros

NAMES = st.sampled_from([*CURRENTS, *VOLTAGES, "", "x", "température"])
GROUPS = st.dictionaries(
    st.sampled_from(["dfim", "io", "dfim2"]), st.dictionaries(NAMES, st.floats(allow_nan=False))
)


def test_the_middleware_reads_what_we_pack():
    row = np.arange(len(ESTIMATE)) / 7
    data = Packer.for_groups(ESTIMATE.groups).pack(12_345_678_901, row)
    message = deserialize_message(data, DynamicInterfaceGroupValues)
    assert stamp_of(message) == 12_345_678_901
    assert [group(message, g)[name] for g, name in ESTIMATE.columns] == list(row)

    data = Packer.for_axes(CURRENTS).pack(1, np.arange(28.0))
    last = deserialize_message(data, MultiDOFStateStamped).dof_states[3]
    assert (last.name, last.reference, last.error, last.output) == ("i2v", 21, 24, 27)


@given(st.lists(st.tuples(st.integers(0, 2**60), st.text("ab", max_size=9), GROUPS), max_size=5))
def test_signals_are_matched_by_name_whatever_came_before(messages):
    unpacker = Unpacker(STATE)
    for stamp, frame, groups in messages:
        message = group_values(stamp, **groups)
        message.header.frame_id = frame
        found = unpacker.unpack(serialize_message(message))
        ours = groups.get("dfim", {})
        assert found[0] == stamp
        np.testing.assert_array_equal(
            found[1], [ours.get(n, math.nan) for n in CURRENTS + VOLTAGES]
        )
        assert unpacker.missing == [n for n in CURRENTS + VOLTAGES if n not in ours]


def test_ambiguous_and_broken_messages_read_as_nan():
    twice, short = (group_values(1, dfim=dict.fromkeys(CURRENTS, 1)) for _ in range(2))
    whole, unpacker = serialize_message(twice), Unpacker(STATE)
    twice.interface_values[0].interface_names[1] = "i1u"
    short.interface_values[0].values.pop()
    for data in (serialize_message(twice), serialize_message(short), whole[:-9], whole[:20], b""):
        assert unpacker.unpack(whole)[1][0] == 1
        assert math.isnan(unpacker.unpack(data)[1][0])
