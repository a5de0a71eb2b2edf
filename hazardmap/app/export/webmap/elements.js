// Small pieces of the page. Text is only ever added as text, never parsed as HTML.
"use strict";

const byId = (id) => document.getElementById(id);
const counted = (count) => count.toLocaleString("en-US");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null));
  return made;
}

function swatch(shape, colour, size) {
  const made = element("span", { className: `swatch ${shape}` });
  made.style.setProperty("--colour", colour);
  made.style.setProperty("--size", size);
  return made;
}

function legendElement(legend) {
  const title = element("div", { className: "legend-title" }, legend.title);
  return element("div", { className: "legend" }, title, ...(legend.ramp ? rampParts : listParts)(legend));
}

function rampParts({ ramp, ticks }) {
  const bar = element("div", { className: "ramp" });
  bar.style.background = `linear-gradient(to right, ${ramp.join(", ")})`;
  return [bar, element("div", { className: "ticks" }, ...ticks.map((tick) => element("span", {}, tick)))];
}

function listParts({ shape, entries, more }) {
  const items = entries.map(([label, colour, size]) => element("li", {}, swatch(shape, colour, size), label));
  return [element("ul", {}, ...items), more ? `and ${counted(more)} more` : null];
}

function popupElement(layer, feature) {
  const named = layer.has("id"), sheet = layer.data.sheets[feature];
  const rows = layer.data.popup
    .filter(([column]) => column !== "id")
    .map(([column, caption]) =>
      element("tr", {}, element("th", {}, caption), element("td", {}, layer.text(column, feature))));
  return element(
    "div",
    { className: "popup" },
    named ? element("small", {}, layer.title) : null,
    element("h2", {}, named ? layer.text("id", feature) : layer.title),
    layer.name(feature) ? element("p", {}, layer.name(feature)) : null,
    element("table", {}, ...rows),
    sheet ? element("a", { href: `report.html#${sheet}` }, "Open its sheet") : null,
  );
}
