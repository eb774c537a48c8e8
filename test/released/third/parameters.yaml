# Every parameter of formation_monitor, at its default. Copy this file and pass it as
#   ros2 launch dq_eigen_ros formation_monitor.launch.py params_file:=my_fleet.yaml
# or as `dq-eigen bag PATH --params-file my_fleet.yaml`. Write an empty list as [""].
/**:
  ros__parameters:
    # Your controller. docs/control-laws.md goes from your law to these settings.
    gain: 1.0                    # 1/s
    control_delay: 0.0           # s
    control_period: 0.0          # s; 0 for continuous control
    fractional_delay: false      # true does not round the delay up to whole periods
    directed: false              # true: an observer listens to its target, and not back
    leaders: [""]                # agents that listen to nobody
    normalize: false             # true: each divides by the sum of its weights
    control_order: 1             # 1: the command is a velocity; 2: an acceleration
    response_time: 0.0           # s; order 1: the lag of the robot's velocity loop
    velocity_gain: 0.0           # 1/s; order 2
    damping: 0.0                 # 1/s; order 2
    control_law: consensus       # or distance, or squared_distance
    weight_sigma: 0.0            # m; if over 0, weights fall as exp(-d^2 / (2 sigma^2))
    planar: false                # for those two: the robots move in a plane

    # Robots that measure each other: TransformStamped, TFMessage or RelativePoses.
    relative_pose_topics: ["/relative_poses", "/*/relative_poses"]

    # Robots with a pose in a common frame: PoseStamped, PoseWithCovarianceStamped or Odometry.
    pose_topics: [""]            # such as ["/vrpn_client_node/{agent}/pose"]
    sensing_radius: 0.0          # m; links every pair that is within it
    links: [""]                  # such as ["robot1:robot2", "robot2:robot3"]

    # The frame tree: sensor mounts, joined origins and landmarks.
    tf_topics: ["/tf_static", "/*/tf_static"]    # add "/tf" to follow a mount that moves
    fixed_frames: [earth, map, odom, world, mocap, optitrack, qualisys, vicon]
    base_frames: [base_link, base_footprint]     # add yours, such as body or chassis

    # Who belongs. A robot that is not listed here is missed only once it has been heard.
    agents: [""]
    only_agents: false           # true drops every other name
    forget_after: 0.0            # s of silence; 0 for never
    max_agents: 1000

    # When to say DEGRADED.
    min_connectivity: 0.01
    min_time_to_disconnect: 0.0  # s; needs sensing_radius
    max_translation_error: 0.2   # m
    max_rotation_error: 0.1      # rad
    target_formation: ""         # path of a file like demo_formation.yaml
    max_shape_error: 0.5         # m
    max_oscillation: 0.1         # m; an amplitude, which is half of the swing
    min_separation: 0.0          # m between any two agents, linked or not
    ignore: [""]                 # codes of findings that you accept, such as [flexible]

    # What noise can explain is no fault. `dq-eigen bag` estimates these from a healthy recording.
    translation_noise: 0.0       # m, one standard deviation on each axis
    rotation_noise: 0.0          # rad
    noise_range: 0.0             # m; if over 0, the two hold at this range and grow with it
    clock_tolerance: 0.01        # s between the robots' clocks

    rate: 10.0                   # Hz
    timeout: 1.0                 # s from a measurement's arrival to its expiry
    max_distance: 10000.0        # m; a longer relative pose is dropped
    solver_start: auto           # identity: the paper's rotations, which are slower
    marker_frame: formation
