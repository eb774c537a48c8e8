rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 771764183
  files:
  - duration:
      nanoseconds: 771764183
    message_count: 91
    path: bag.db3
    starting_time:
      nanoseconds_since_epoch: 1700000000024358921
  message_count: 91
  relative_file_paths:
  - bag.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000024358921
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 16
    topic_metadata:
      name: /robot1/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  - message_count: 15
    topic_metadata:
      name: /robot2/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  - message_count: 15
    topic_metadata:
      name: /robot3/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  - message_count: 15
    topic_metadata:
      name: /robot4/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  - message_count: 15
    topic_metadata:
      name: /robot5/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  - message_count: 15
    topic_metadata:
      name: /robot6/relative_poses
      offered_qos_profiles: ''
      serialization_format: cdr
      type: dq_eigen_ros/msg/RelativePoses
      type_description_hash: 
        RIHS01_cb6da3d9e6e069821407cd47de3eaa378764fa51a7f8945131471abed9f86e21
  version: 8
