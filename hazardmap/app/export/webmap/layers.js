// The layers and what is switched on. Controls change these, then call scene.refresh().
"use strict";

const REACH = 4; // pixels by which a click may miss a feature
const CROWDED = 8; // pixels between dots
const MANY = 300;
const CLOSEST_ZOOM = 14;
const HIGHLIGHT = { color: "#00c2ff", weight: 3, fill: false, interactive: false };

const decoded = ({ texts, codes }, feature) => texts[codes ? codes[feature] : feature];

class Layer {
  constructor(data, group) {
    Object.assign(this, { data, group, title: data.title, look: data });
    this.visible = data.visible && (group.opens || data.relief === true);
  }
}

class RasterLayer extends Layer {
  constructor(data, group, order) {
    super(data, group);
    const pane = data.relief ? "relief" : "rasters";
    this.overlay = L.imageOverlay(data.image, data.corners, { pane, zIndex: order, alt: data.title });
    this.overlay.on("load add", () => this.sharpen());
  }

  // Enlarged, cells keep their edges. Reduced, they must be blended, or the picture sparkles.
  sharpen() {
    const image = this.overlay.getElement();
    image?.classList.toggle("enlarged", image.width > image.naturalWidth);
  }
}

class VectorLayer extends Layer {
  constructor(data, group, unit) {
    super(data, group);
    this.count = data.symbol.length;
    this.shapes = new Shapes(data.outlines, this.count, unit);
    this.hiddenClasses = new Set(data.hiddenClasses);
  }

  has(column) {
    return Object.hasOwn(this.data.columns, column);
  }

  text(column, feature) {
    return decoded(this.data.columns[column], feature);
  }

  name(feature) {
    return this.data.names ? decoded(this.data.names, feature) : "";
  }

  // Without the further parts of features, which come last.
  listed() {
    return Array.from({ length: this.data.listed }, (_, feature) => feature);
  }

  passes(feature) {
    return !this.hiddenClasses.size || !this.hiddenClasses.has(this.text(this.data.classColumn, feature));
  }

  within(west, south, east, north) {
    const found = [];
    for (let feature = 0; feature < this.count; feature++) {
      if (this.shapes.touches(feature, west, south, east, north) && this.passes(feature)) found.push(feature);
    }
    return found;
  }

  // Dots shrink as they crowd, so that the lines and the ground show. The worst shrink least.
  radius(scale, size = 1) {
    const [crowded, most] = this.data.backdrop ? [0.9, 2.2] : this.data.shape === "square" ? [1.9, 4.5] : [0.9, 4];
    if (this.data.hollow && this.count > MANY) return 1; // outlines too small to see
    const least = this.data.sparse ? 3 : crowded;
    return size * Math.min(most, Math.max(least * size, 0.3 * this.shapes.spacing * scale));
  }

  isCrowded(scale) {
    return this.data.shape === "line" || this.shapes.spacing * scale < CROWDED;
  }

  isOutlined(scale) {
    const radius = this.radius(scale); // outlines that overlap would cover the colours
    return !this.data.backdrop && radius > 1.5 && this.shapes.spacing * scale > radius;
  }

  featureAt(place, scale) {
    const reach = (REACH + this.radius(scale)) / scale;
    const near = this.within(place.x - reach, place.y - reach, place.x + reach, place.y + reach);
    // Among features about as near, the click is for the one on top.
    const score = (feature, distance) => Math.floor(distance * scale / 2) * 1000 - this.look.symbol[feature];
    let best = null, lowest = Infinity;
    for (const feature of near) {
      const distance = this.shapes.distance(feature, place);
      if (distance <= reach && score(feature, distance) < lowest) [best, lowest] = [feature, score(feature, distance)];
    }
    return best;
  }
}

class Scene extends L.Evented {
  constructor(map, groups, rasters, vectors) {
    super();
    Object.assign(this, { map, groups, rasters, vectors, layers: [...rasters, ...vectors] });
    for (const pane of ["relief", "rasters", "features"]) map.createPane(pane);
    const backdropFirst = [...vectors].sort((a, b) => b.data.backdrop - a.data.backdrop);
    this.painter = new Painter(backdropFirst, map).addTo(map);
    map.on("moveend", () => rasters.forEach((layer) => layer.sharpen()));
    map.on("click", ({ latlng }) => {
      const hit = this.hit(latlng);
      if (hit) this.describe(hit.layer, hit.feature, latlng);
    });
    map.on("mousemove", L.Util.throttle(({ latlng }) => {
      map.getContainer().classList.toggle("pointing", Boolean(this.hit(latlng)));
    }, 80));
  }

  refresh() {
    for (const { overlay, visible } of this.rasters) visible ? overlay.addTo(this.map) : overlay.remove();
    this.painter.repaint();
    this.fire("change");
  }

  isShown(group) {
    return this.layers.some((layer) => layer.group === group && layer.visible && !layer.data.relief);
  }

  // One analysis in place of the others, perhaps for the sake of one of its layers.
  showGroup(group, about = null) {
    for (const layer of this.layers) {
      if (!layer.data.relief) layer.visible = layer.group === group && layer.data.visible;
    }
    this.map.closePopup();
    this.fire("group", { group, about });
    this.refresh();
  }

  reveal(layer) {
    if (!this.isShown(layer.group)) this.showGroup(layer.group, layer);
    layer.visible = true;
    this.refresh();
  }

  hit(latlng) {
    const place = MERCATOR.project(latlng), scale = pixelsPerMetre(this.map.getZoom());
    for (const layer of [...this.painter.layers].reverse()) {
      const asks = layer.visible && (layer.data.popup.length || layer.has("id"));
      const feature = asks ? layer.featureAt(place, scale) : null;
      if (feature !== null) return { layer, feature };
    }
    return null;
  }

  zoomTo(layer, feature) {
    this.reveal(layer);
    if (!layer.shapes.isPlaced(feature)) return this.describe(layer, feature, this.map.getCenter());
    this.map.fitBounds(layer.shapes.bounds(feature), { maxZoom: CLOSEST_ZOOM, padding: [60, 60], animate: false });
    this.describe(layer, feature, layer.shapes.anchor(feature));
  }

  describe(layer, feature, latlng) {
    const content = popupElement(layer, feature), runs = layer.shapes.latLngs(feature);
    if (!runs.length) content.append(element("small", {}, "Its position is not known."));
    const marks = L.layerGroup(runs.map((run) =>
      run.length > 1 ? L.polyline(run, HIGHLIGHT) : L.circleMarker(run[0], { ...HIGHLIGHT, radius: 10 })));
    const single = runs.length === 1 && runs[0].length === 1;
    L.popup({ minWidth: 200, maxWidth: 320, maxHeight: this.map.getSize().y * 0.7, offset: [0, 0] })
      .setLatLng(single ? runs[0][0] : latlng)
      .setContent(content)
      .on({ add: () => marks.addTo(this.map), remove: () => marks.remove() })
      .openOn(this.map);
  }
}
