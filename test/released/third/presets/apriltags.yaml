# Robots that see each other's tags: apriltag_ros on tf, or any detector of Detection3DArray.
# The mounts of cameras and tags come from tf_static. See docs/connect.md.
/**:
  ros__parameters:
    relative_pose_topics: [/tf, /*/tf, "/{agent}/detections_3d"]
    agents: [robot1, robot2, robot3]  # yours
    only_agents: true  # a misread tag is no robot
