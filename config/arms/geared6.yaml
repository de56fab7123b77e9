# A six-joint arm with the flaws of small geared arms: backlash, flex, stiction, coarse encoders, bus delay,
# and masses that differ from the model's. Use it to try `armd tune`. Every value is illustrative.
version: 1
name: geared6
model:
  dh: modified
  links:   # at zero the arm points straight ahead, and a positive angle raises it
    - {name: waist, d: 0.07, position: [-2.6, 2.6],
       mass: 0.45, com: [0, 0, -0.01], inertia: {xx: 0.0004, yy: 0.0004, zz: 0.0003}}
    - {name: shoulder, alpha: 1.5707963267948966, position: [0, 3.1],
       mass: 1.2, com: [0.14, 0, 0], inertia: {xx: 0.0008, yy: 0.014, zz: 0.014}}
    - {name: elbow, a: 0.26, position: [-3, 0.2],
       mass: 0.9, com: [0.13, 0, 0], inertia: {xx: 0.0006, yy: 0.007, zz: 0.007}}
    - {name: wrist_pitch, a: 0.25, position: [-1.6, 1.6],
       mass: 0.45, com: [0.05, 0, 0], inertia: {xx: 0.0003, yy: 0.0004, zz: 0.0004}}
    - {name: wrist_yaw, a: 0.07, alpha: -1.5707963267948966, theta: 1.5707963267948966, position: [-1.6, 1.6],
       mass: 0.35, com: [0, -0.03, 0], inertia: {xx: 0.0002, yy: 0.0002, zz: 0.0002}}
    - {name: wrist_roll, alpha: 1.5707963267948966, d: 0.05, position: [-2.1, 2.1],
       mass: 0.5, com: [0, 0, 0.04], inertia: {xx: 0.0008, yy: 0.0008, zz: 0.0005}}
    - {name: fingertips, joint: fixed, d: 0.13}

rate: 400
limits: {velocity: 2.5, acceleration: 8, torque: 27}
joints:
  waist: {rotor_inertia: 0.032}
  shoulder: {rotor_inertia: 0.032}
  elbow: {rotor_inertia: 0.032}
  wrist_pitch: {rotor_inertia: 0.002, torque: 7}
  wrist_yaw: {rotor_inertia: 0.002, torque: 7}
  wrist_roll: {rotor_inertia: 0.002, torque: 7}
home: [0, 1.6, -1.6, 0, 0, 0]
driver:
  type: sim
  delay: 0.0025
  mass_error: 0.15
  encoder_bits: 14
  gears: {torque_constant_error: 0.15, delay_jitter: 0.0025}
