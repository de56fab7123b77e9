version: 1
name: rods
model:
  dh: standard
  links:
    - {name: shoulder, a: 0.4, position: [-3, 3], mass: 3, com: [-0.2, 0, 0], inertia: {xx: 0.002, yy: 0.04, zz: 0.04}}
    - {name: elbow, a: 0.3, position: [-2.8, 2.8], mass: 2, com: [-0.15, 0, 0], inertia: {xx: 0.001, yy: 0.015, zz: 0.015}}
gravity: [0, -9.81, 0]
rate: 100
limits: {velocity: 2, acceleration: 10, jerk: 500, torque: 80}
home: [0.5, 0.8]
gripper: {position: [0, 0.08], velocity: 0.2, effort: 40, object: 0.03}
recording: {folder: recordings}
