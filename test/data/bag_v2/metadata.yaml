rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  duration:
    nanoseconds: 2998783694
  files:
  - duration:
      nanoseconds: 2998783694
    message_count: 2095
    path: bag_v2_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1798159635059005585
  message_count: 2095
  relative_file_paths:
  - bag_v2_0.mcap
  starting_time:
    nanoseconds_since_epoch: 1798159635059005585
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 600
    topic_metadata:
      name: /dfim/gpio_states
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/DynamicInterfaceGroupValues
  - message_count: 700
    topic_metadata:
      name: /dfim/commands
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/DynamicInterfaceGroupValues
  - message_count: 61
    topic_metadata:
      name: /dfim/truth
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/DynamicInterfaceGroupValues
  - message_count: 1
    topic_metadata:
      name: /dfim/settings
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        1\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 61
    topic_metadata:
      name: /mrarl/estimate
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/DynamicInterfaceGroupValues
  - message_count: 61
    topic_metadata:
      name: /mrarl/errors
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/DynamicInterfaceGroupValues
  - message_count: 0
    topic_metadata:
      name: /mrarl/reference
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/MultiDOFCommand
  - message_count: 595
    topic_metadata:
      name: /mrarl/controller_state
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: control_msgs/msg/MultiDOFStateStamped
  - message_count: 3
    topic_metadata:
      name: /mrarl/settings
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        1\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 3
    topic_metadata:
      name: /mrarl/findings
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        1\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 10
    topic_metadata:
      name: /diagnostics
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036,
        nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036,
        nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
      serialization_format: cdr
      type: diagnostic_msgs/msg/DiagnosticArray
  version: 5
