# Robots that range each other by UWB, with a topic of Range, Float32 or Float64 for each pair.
# See docs/measurements.md.
/**:
  ros__parameters:
    relative_pose_topics: ["/{agent}/range/{target}", "/uwb/tof/{agent}/{target}/distance"]
    # For a driver that sends a list in a type of its own, add its topic above and its row here.
    # message_fields: ["radio_msgs/Frame each=nodes target=robot{id} range=dis"]
    translation_noise: 0.3  # m. Indoors, reflections make UWB that far off for seconds at a time.
    planar: true  # false for drones
