# The simulated arm that the examples use. It has a gripper, and stands on a table.
version: 1
model: {urdf: desk_arm.urdf, base: base, tip: tool0}
tool: {position: [0, 0, 0.1], mass: 0.4, com: [0, 0, -0.06], inertia: {xx: 0.0006, yy: 0.0006, zz: 0.0004}}
rate: 500
limits: {acceleration: 10, jerk: 500}
joints:
  waist: {gear_ratio: 50, rotor_inertia: 4e-5}
  shoulder: {gear_ratio: 50, rotor_inertia: 4e-5}
  elbow: {gear_ratio: 50, rotor_inertia: 4e-5}
  wrist_roll: {gear_ratio: 50, rotor_inertia: 1e-5}
  wrist_pitch: {gear_ratio: 50, rotor_inertia: 1e-5}
  flange_roll: {gear_ratio: 50, rotor_inertia: 1e-5}
home: [0, 15 deg, 90 deg, 0, 75 deg, 0]  # the tool points down
obstacles:
  table: {plane: {point: [0, 0, 0], normal: [0, 0, 1]}}
gripper: {position: [0, 0.08], velocity: 0.2, effort: 40, object: 0.03}  # a 30 mm part is between the jaws
driver: {type: sim}
