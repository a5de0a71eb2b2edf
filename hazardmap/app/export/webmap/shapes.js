// The geometry of one layer, in Mercator metres. A feature is made of runs of points.
"use strict";

const POINT = 0, LINE = 1, SHELL = 2;
const MERCATOR = L.Projection.SphericalMercator;
const WORLD_M = 2 * Math.PI * MERCATOR.R;

const pixelsPerMetre = (zoom) => (256 * 2 ** zoom) / WORLD_M;
const latLngAt = (x, y) => MERCATOR.unproject(L.point(x, y));

class Shapes {
  constructor({ xy, lengths, kinds, features, spacing }, count, unit) {
    this.kinds = kinds;
    this.spacing = spacing ?? Infinity;
    this.x = new Float64Array(xy.length / 2);
    this.y = new Float64Array(xy.length / 2);
    this.firstPoint = new Uint32Array(lengths.length + 1); // of each run
    this.firstRun = new Uint32Array(count + 1); // of each feature
    this.west = new Float64Array(count).fill(Infinity);
    this.south = new Float64Array(count).fill(Infinity);
    this.east = new Float64Array(count).fill(-Infinity);
    this.north = new Float64Array(count).fill(-Infinity);

    let feature = 0, point = 0, x = 0, y = 0;
    lengths.forEach((length, run) => {
      feature += features[run];
      this.firstRun[feature + 1]++;
      for (const end = point + length; point < end; point++) {
        x += xy[2 * point];
        y += xy[2 * point + 1];
        this.place(feature, point, x * unit, y * unit);
      }
      this.firstPoint[run + 1] = point;
    });
    for (let next = 1; next <= count; next++) this.firstRun[next] += this.firstRun[next - 1];
  }

  place(feature, point, x, y) {
    this.x[point] = x;
    this.y[point] = y;
    this.west[feature] = Math.min(this.west[feature], x);
    this.east[feature] = Math.max(this.east[feature], x);
    this.south[feature] = Math.min(this.south[feature], y);
    this.north[feature] = Math.max(this.north[feature], y);
  }

  isPlaced(feature) {
    return this.firstRun[feature + 1] > this.firstRun[feature];
  }

  kind(feature) {
    return this.kinds[this.firstRun[feature]];
  }

  extent(feature) {
    return Math.max(this.east[feature] - this.west[feature], this.north[feature] - this.south[feature]);
  }

  touches(feature, west, south, east, north) {
    return this.west[feature] <= east && this.east[feature] >= west
      && this.south[feature] <= north && this.north[feature] >= south;
  }

  bounds(feature) {
    return L.latLngBounds(
      latLngAt(this.west[feature], this.south[feature]),
      latLngAt(this.east[feature], this.north[feature]),
    );
  }

  // Calls visit(first, end, kind) with the range of points of each run.
  eachRun(feature, visit) {
    for (let run = this.firstRun[feature]; run < this.firstRun[feature + 1]; run++) {
      visit(this.firstPoint[run], this.firstPoint[run + 1], this.kinds[run]);
    }
  }

  latLngs(feature) {
    const runs = [];
    this.eachRun(feature, (first, end) => {
      runs.push(Array.from(this.x.subarray(first, end), (x, step) => latLngAt(x, this.y[first + step])));
    });
    return runs;
  }

  // A place on the feature for its popup to point at.
  anchor(feature) {
    const longest = this.latLngs(feature).reduce((best, run) => (run.length > best.length ? run : best));
    if (longest.length === 1) return longest[0];
    return this.kind(feature) === LINE
      ? L.LineUtil.polylineCenter(longest, L.CRS.EPSG3857)
      : this.bounds(feature).getCenter();
  }

  // 0 inside a polygon.
  distance(feature, from) {
    let nearest = Infinity, inside = false;
    this.eachRun(feature, (first, end, kind) => {
      for (let point = first; point < end; point++) {
        const before = Math.max(first, point - 1);
        const a = L.point(this.x[before], this.y[before]), b = L.point(this.x[point], this.y[point]);
        nearest = Math.min(nearest, L.LineUtil.pointToSegmentDistance(from, a, b));
        const passes = kind >= SHELL && a.y > from.y !== b.y > from.y;
        if (passes && from.x < a.x + ((b.x - a.x) * (from.y - a.y)) / (b.y - a.y)) inside = !inside;
      }
    });
    return inside ? 0 : nearest;
  }
}
