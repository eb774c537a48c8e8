# A target formation: a wedge of six robots, all facing along x.
format_version: 1
agents:
  robot1: {translation: [3.0, 0.0, 0.0], rotation_xyzw: [0.0, 0.0, 0.0, 1.0]}
  # A bare translation, in m, stands for a slot that is not turned.
  robot2: [1.5, 1.5, 0.0]
  robot3: [0.0, 3.0, 0.0]
  robot4: [0.0, 0.0, 0.0]
  robot5: [0.0, -3.0, 0.0]
  robot6: [1.5, -1.5, 0.0]
