// Paints all features onto canvas tiles. Leaflet's own markers are too slow in these numbers.
"use strict";

const TILE = 512;
const MARGIN = 12; // pixels by which a symbol may reach into the next tile
const SMALLEST_POLYGON = 3; // pixels; anything smaller is drawn as a dot

const Painter = L.GridLayer.extend({
  options: { tileSize: TILE, noWrap: true, pane: "features", updateWhenZooming: false, keepBuffer: 1 },

  initialize(layers, map) {
    this.layers = layers;
    this.follow(map);
    map.on("zoomend", () => this.follow(map));
    this.tiles = new Map();
    this.on("tileunload", ({ tile }) => this.tiles.delete(tile));
  },

  // Between whole zoom levels Leaflet stretches tiles. Painting them at that size keeps them sharp.
  follow(map) {
    const before = this.stretch;
    this.stretch = 2 ** (map.getZoom() - Math.round(map.getZoom()));
    if (before && before !== this.stretch) this.repaint();
  },

  createTile(coords) {
    const tile = element("canvas", {});
    this.tiles.set(tile, coords);
    this.paint(tile, coords);
    return tile;
  },

  // In place, since new tiles would flicker, and once however often it is asked for.
  repaint() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      this.tiles.forEach((coords, tile) => this.paint(tile, coords));
    });
  },

  paint(tile, coords) {
    const brush = new Brush(tile, coords, this.stretch);
    const batches = this.layers.filter((layer) => layer.visible).flatMap((layer) => brush.batches(layer));
    // Where they crowd, zeros and unknowns go under all assets, so as to hide nothing that matters.
    const level = ({ layer, size }) => (layer.data.backdrop ? 0 : size < 1 && layer.isCrowded(brush.scale) ? 1 : 2);
    for (const batch of batches.sort((a, b) => level(a) - level(b))) brush.paint(batch);
  },
});

class Brush {
  constructor(tile, { x, y, z }, stretch) {
    this.side = TILE * stretch;
    this.scale = pixelsPerMetre(z) * stretch;
    this.west = (x * this.side) / this.scale - WORLD_M / 2;
    this.north = WORLD_M / 2 - (y * this.side) / this.scale;
    tile.width = tile.height = Math.round(this.side * devicePixelRatio); // which also clears it
    this.pen = tile.getContext("2d");
    this.pen.scale(tile.width / this.side, tile.width / this.side);
    this.pen.lineCap = this.pen.lineJoin = "round";
  }

  // What a layer has in this tile, by symbol.
  batches(layer) {
    const near = MARGIN / this.scale, far = (this.side + MARGIN) / this.scale;
    const found = layer.within(this.west - near, this.north - far, this.west + far, this.north + near);
    const batches = layer.look.symbols.map(([colour, size, outline]) =>
      ({ layer, colour, size, outline, dots: [], lines: [], areas: [] }));
    for (const feature of found) this.sort(layer.shapes, feature, batches[layer.look.symbol[feature]]);
    return batches;
  }

  paint(batch) {
    this.pen.globalAlpha = batch.layer.data.backdrop ? 0.7 : 1;
    this.pen.fillStyle = batch.colour;
    this.paintAreas(batch);
    this.paintLines(batch);
    this.paintDots(batch);
  }

  sort(shapes, feature, { dots, lines, areas }) {
    let area = null;
    const tiny = shapes.extent(feature) * this.scale < SMALLEST_POLYGON;
    shapes.eachRun(feature, (first, end, kind) => {
      if (kind === LINE) lines.push([first, end]);
      else if (kind === POINT || tiny) dots.push(first);
      else if (area) area.push([first, end]);
      else areas.push((area = [[first, end]]));
    });
  }

  trace({ x, y }, runs) {
    this.pen.beginPath();
    for (const [first, end] of runs) {
      for (let point = first; point < end; point++) {
        const across = (x[point] - this.west) * this.scale, down = (this.north - y[point]) * this.scale;
        if (point === first) this.pen.moveTo(across, down);
        else this.pen.lineTo(across, down);
      }
    }
  }

  stroke(colour, width) {
    this.pen.strokeStyle = colour;
    this.pen.lineWidth = width;
    this.pen.stroke();
  }

  paintAreas({ layer, areas, colour, outline }) {
    for (const rings of areas) {
      this.trace(layer.shapes, rings);
      this.pen.fillStyle = layer.data.hollow ? `${colour}28` : colour;
      this.pen.fill("evenodd");
      this.pen.fillStyle = colour;
      this.stroke(layer.data.backdrop ? colour : outline, layer.data.hollow ? 1 : 0.7);
    }
  }

  paintLines({ layer, lines, colour, outline, size }) {
    const width = layer.data.backdrop && layer.count > 1 ? 1.2 : 2.2 * size * size;
    this.trace(layer.shapes, lines);
    if (!layer.data.backdrop) this.stroke(`${outline}c0`, width + 1.3);
    this.stroke(colour, width);
  }

  // Of dots that would hide each other only the first, which ranks highest, is painted.
  paintDots({ layer, dots, outline, size }) {
    const radius = layer.radius(this.scale, size);
    const { x, y } = layer.shapes, cell = radius / this.scale / 1.5, taken = new Set();
    const shown = dots.filter((point) => {
      const key = (Math.floor(x[point] / cell) & 0x7fff) * 0x8000 + (Math.floor(y[point] / cell) & 0x7fff);
      return !taken.has(key) && taken.add(key);
    });
    for (const point of shown.reverse()) {
      const across = (x[point] - this.west) * this.scale, down = (this.north - y[point]) * this.scale;
      this.pen.beginPath();
      if (layer.data.shape === "square") this.pen.rect(across - radius, down - radius, 2 * radius, 2 * radius);
      else this.pen.arc(across, down, radius, 0, 2 * Math.PI);
      this.pen.fill();
      if (layer.isOutlined(this.scale)) this.stroke(outline, Math.min(0.9, radius / 3.5));
    }
  }
}
