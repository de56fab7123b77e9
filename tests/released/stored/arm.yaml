version: 1
name: "arm"

model:
  urdf: "arm.urdf"
  base: "base"
  tip: "flange"

rate: 500  # Hz

# Caps on every joint. The lower of these and the model's holds.
limits:
  velocity: 2.5
  torque: 50
  acceleration: 5  # rad/s² or m/s². A URDF gives none: this is a cautious guess.
  jerk: 200        # rad/s³ or m/s³. The same.

# A limit given here replaces the cap and the model's. Gearing and friction go here too:
# gear_ratio, rotor_inertia (kg·m²), viscous (N·m·s/rad) and coulomb (N·m).
joints:
  "waist": {position: [-2.5, 2.5], gear_ratio: 50, sign: -1, offset: 0.1, rotor_inertia: 4e-5}  # the URDF gives -3 to 3 rad, 3 rad/s, 40 N·m
  "shoulder": {velocity: 2, acceleration: 8, jerk: 300, torque: 55, viscous: 0.2, coulomb: 0.1}  # the URDF gives -2 to 2 rad, 3 rad/s, 60 N·m
  "elbow": {offset: 90 deg, gear_ratio: 30, rotor_inertia: 1e-5}  # the URDF gives -2.6 to 2.6 rad, 3 rad/s, 30 N·m

controller:
  law: computed_torque  # or operational_space
  omega: 40             # rad/s. The default suits the rate and the delay.
  zeta: 0.9
  integral: true
  friction_compensation: 0.5
  max_speed: 0.4
  velocity: reported
  observer_bandwidth: 60
  reflex: stop
  collision_torque: [15, 20, 10]

driver:
  type: sim
  seed: 3
  delay: 0.002
  mass_error: 0.1
  viscous: [0.3, 0.4, 0.1]
  coulomb: 0.15
  encoder_bits: 20
  torque_noise: 0.01

gravity: [0, 0, -9.8]
home: [0, -0.6, 1.2]
park: [0, -0.3, 1.5]
tool: {position: [0.05, 0, 0], rpy: [0, 0.5, 0], mass: 0.2, com: [0, 0, 0.01], inertia: {xx: 1e-4, yy: 1e-4, zz: 1e-4}}
payload: {mass: 0.1, com: [0, 0, 0.02]}
gripper: {position: [0, 0.08], velocity: 0.2, effort: 40, gear_ratio: 100, object: 0.03}

obstacles:
  table: {plane: {point: [0, 0, 0], normal: [0, 0, 1]}}
  lamp: {sphere: {center: [-0.5, 0.5, 0.6], radius: 0.1}, margin: 0.02}
  shelf: {box: {center: [-0.5, -0.5, 0.4], size: [0.2, 0.1, 0.2], rpy: [0, 0, 0.5]}, ignore: [upper_arm]}
capsules:
  upper_arm: {radius: 0.04, start: [0, 0, 0], end: [0.3, 0, 0], ignore: [tool]}

safety:
  tracking_error: 0.2
  position_margin: 0.03
  overspeed: 1.5
  torque_rise_time: 0.02
  saturation_time: 0.5
  temperature: 70
  late_share: 0.6
  gateway_timeout: 2
  estop: hold
  park_speed: 0.2
endpoints: {state_rate: 50}
realtime: {priority: 0, lock_memory: false, spin: 0.0001}
recording: {continuous: false, folder: recordings, file_megabytes: 8, total_megabytes: 100, faults_kept: 5}
