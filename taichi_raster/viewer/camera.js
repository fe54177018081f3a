// A free camera: an eye, the point that it looks at, and a field of view. Up is +y. Steps scale with their distance.

const plus = (a, b, times = 1) => a.map((value, axis) => value + b[axis] * times);
const STEEPEST = 0.495 * Math.PI;
const [NEAREST, FARTHEST] = [1e-6, 1e15];

class FreeCamera {
  constructor({ eye, target, fov }) {
    const [x, y, z] = plus(target, eye, -1);
    const [distance, isVertical] = [Math.hypot(x, y, z), Math.hypot(x, z) < 1e-6 * Math.abs(y)];
    Object.assign(this, { eye, fov, distance, yaw: isVertical ? 0 : Math.atan2(x, -z) });
    this.pitch = clamp(Math.asin(y / distance), -STEEPEST, STEEPEST);
  }

  get forward() {
    const level = Math.cos(this.pitch);
    return [level * Math.sin(this.yaw), Math.sin(this.pitch), -level * Math.cos(this.yaw)];
  }

  get target() {
    return plus(this.eye, this.forward, this.distance);
  }

  /** Rounded to about a hundred-thousandth of the distance, so that the flags are short and still exact. */
  get pose() {
    const digits = clamp(5 - Math.ceil(Math.log10(this.distance)), 0, 15);
    const [eye, target] = [this.eye, this.target].map((point) => point.map((value) => Number(value.toFixed(digits))));
    return { eye, target, fov: this.fov };
  }

  /** To the right and up, in radians: on the spot, or else around the target. */
  turn(right, up, onTheSpot) {
    const target = this.target;
    this.yaw += right;
    this.pitch = clamp(this.pitch + up, -STEEPEST, STEEPEST);
    if (!onTheSpot) this.eye = plus(target, this.forward, -this.distance);
  }

  /** Along the picture's axes, and the world's vertical, in multiples of the distance. */
  move({ right = 0, up = 0, ahead = 0, rise = 0 }) {
    const [sin, cos, tilt] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch)];
    const steps = [
      [[cos, 0, sin], right],
      [[-tilt * sin, Math.cos(this.pitch), tilt * cos], up],
      [this.forward, ahead],
      [[0, 1, 0], rise],
    ];
    for (const [direction, amount] of steps) this.eye = plus(this.eye, direction, amount * this.distance);
  }

  standBack(distance, target = this.target) {
    this.distance = clamp(distance, NEAREST, FARTHEST);
    this.eye = plus(target, this.forward, -this.distance);
  }

  /** Half the picture's height, at a distance of 1. */
  get slope() {
    return Math.tan((this.fov * Math.PI) / 360);
  }

  /** Show all of a sphere, in a picture of this aspect ratio. */
  frame({ centre, radius }, aspect) {
    this.standBack((1.05 * (radius || 1)) / Math.sin(Math.atan(this.slope * Math.min(aspect, 1))), centre);
  }
}
