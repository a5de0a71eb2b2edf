// The panel of layers with their legends, the opacity slider and the base maps.
"use strict";

function startSwitcher(scene) {
  byId("layers").append(...scene.groups.map((group) => groupSection(scene, group)));
}

function groupSection(scene, group) {
  const uppermostFirst = scene.layers.filter((layer) => layer.group === group).reverse();
  const show = element("button", { className: "link", type: "button" }, "Show");
  const section = element(
    "details",
    { open: group.opens },
    element("summary", {}, show, group.title),
    ...uppermostFirst.map((layer) => layerRow(scene, layer)),
  );
  show.onclick = () => scene.showGroup(group);
  scene.on("change", () => (show.hidden = scene.isShown(group)));
  scene.on("group", (event) => (section.open = event.group === group));
  return section;
}

function layerRow(scene, layer) {
  const box = element("input", { type: "checkbox" });
  const label = element("label", { className: "switch" }, box, layer.title);
  const legend = element("div", {});
  const plain = layer.data.legend?.title === "" && layer.data.symbols?.length === 1;
  if (plain) label.append(swatch(layer.data.shape, ...layer.data.symbols[0]));

  box.onchange = () => {
    // One raster would hide the other.
    const rivals = scene.rasters.filter((one) => !one.data.relief);
    if (rivals.includes(layer)) for (const rival of rivals) rival.visible = false;
    layer.visible = box.checked;
    scene.refresh();
  };
  scene.on("change", () => {
    box.checked = layer.visible;
    const explained = layer.visible && layer.look.legend && !(plain && layer.look === layer.data);
    legend.replaceChildren(...(explained ? [legendElement(layer.look.legend)] : []));
  });
  return element("div", {}, label, legend);
}

function startOpacity(scene) {
  const slider = byId("opacity");
  slider.oninput = () => (scene.map.getPane("rasters").style.opacity = slider.value / 100);
  slider.oninput();
  byId("fading").hidden = scene.rasters.every((layer) => layer.data.relief);
}

// Nothing is fetched until one is chosen.
function startBaseMaps(map, baseMaps) {
  const choice = byId("base");
  const layers = baseMaps.map(({ url, credit, max_zoom }) => {
    const attribution = element("span", {}, credit).innerHTML; // Leaflet takes it for HTML
    return L.tileLayer(url, { attribution, maxNativeZoom: max_zoom, maxZoom: map.getMaxZoom() });
  });
  choice.append(...baseMaps.map(({ title }, place) => new Option(title, place)));
  choice.onchange = () => {
    for (const tiles of layers) tiles.remove();
    layers[choice.value]?.addTo(map);
    map.getContainer().classList.toggle("based", choice.value !== "");
  };
}
