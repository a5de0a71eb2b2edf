// Reads the data in the page and sets the map going.
"use strict";

function start(map) {
  const { groups, corners, unit, baseMaps, credits } = JSON.parse(byId("study").textContent);
  const read = (kind, make) =>
    Array.from(document.querySelectorAll(`script[data-kind=${kind}]`), (script, order) =>
      make(JSON.parse(script.textContent), groups[script.dataset.group], order));
  const rasters = read("raster", (data, group, order) => new RasterLayer(data, group, order));
  const vectors = read("vector", (data, group) => new VectorLayer(data, group, unit));

  byId("assets").hidden = !vectors.some((layer) => layer.data.ranked);
  const underSlider = vectors.some((layer) => layer.visible && layer.data.animations.length) ? 110 : 12;
  const padding = { paddingTopLeft: [12, 12], paddingBottomRight: [12, underSlider] };
  map.invalidateSize().fitBounds(corners, { ...padding, animate: false });
  map.attributionControl.setPrefix("Leaflet");
  for (const credit of credits) map.attributionControl.addAttribution(element("span", {}, credit).innerHTML);
  L.control.scale({ imperial: false }).addTo(map);

  const scene = new Scene(map, groups, rasters, vectors);
  startSwitcher(scene);
  startOpacity(scene);
  startBaseMaps(map, baseMaps);
  new Ranking(scene);
  new Player(scene);
  scene.refresh();
  followSheet(scene);
  document.body.dataset.ready = "true";
}

// A sheet of the report links here with its anchor.
function followSheet(scene) {
  for (const layer of scene.vectors) {
    const found = Object.entries(layer.data.sheets).find(([, anchor]) => `#${anchor}` === location.hash);
    if (found) return scene.zoomTo(layer, Number(found[0]));
  }
}
