// The ranked list, the search by id or name, and the filter by class.
"use strict";

const PAGE = 100;
const folded = (text) => text.normalize("NFKC").toLowerCase();

class Ranking {
  constructor(scene) {
    this.scene = scene;
    this.layers = scene.vectors.filter((layer) => layer.data.ranked);
    this.searched = scene.vectors.filter((layer) => layer.has("id"));
    if (!this.layers.length) return;

    byId("ranking").append(...scene.groups.map((group) => this.options(group)).filter((list) => list.children.length));
    byId("ranking").onchange = () => {
      this.choose(this.layers[byId("ranking").value]);
      scene.reveal(this.layer);
    };
    byId("search").oninput = () => this.list();
    byId("search").onkeydown = ({ key }) => key === "Enter" && byId("list").querySelector("button")?.click();
    byId("more").onclick = () => this.extend();
    scene.on("group", ({ group, about }) => (about?.data.ranked ? this.choose(about) : this.follow(group)));
    this.follow(this.layers[0].group);
  }

  options(group) {
    const own = this.layers.filter((layer) => layer.group === group);
    const options = own.map((layer) => new Option(layer.title, this.layers.indexOf(layer)));
    return element("optgroup", { label: group.title }, ...options);
  }

  follow(group) {
    const own = this.layers.filter((layer) => layer.group === group);
    if (own.length && this.layer?.group !== group) {
      const shown = own.filter((layer) => layer.data.visible);
      const largest = (shown.length ? shown : own).reduce((best, layer) => (layer.count > best.count ? layer : best));
      this.choose(own.find((layer) => layer.data.animations.length) ?? largest);
    }
  }

  choose(layer) {
    if (layer === this.layer) return;
    this.layer = layer;
    byId("ranking").value = this.layers.indexOf(layer);
    byId("classes").replaceChildren(...this.classFilters(layer));
    if (!byId("search").value.trim()) this.list();
  }

  classFilters(layer) {
    if (!layer.has(layer.data.classColumn)) return [];
    const counts = new Map();
    for (const feature of layer.listed()) {
      const name = layer.text(layer.data.classColumn, feature);
      counts.set(name, (counts.get(name) ?? 0) + 1);
    }
    return [...counts].map(([name, count]) => {
      const box = element("input", { type: "checkbox", value: name, checked: !layer.hiddenClasses.has(name) });
      box.onchange = () => {
        layer.hiddenClasses[box.checked ? "delete" : "add"](name);
        this.scene.reveal(layer);
        this.list();
      };
      return element("label", {}, box, name, element("small", {}, counted(count)));
    });
  }

  list() {
    const wanted = folded(byId("search").value.trim()), { layer } = this;
    this.searching = wanted !== "";
    this.rows = this.searching ? this.matches(wanted) : this.ranked(layer);
    byId("choices").hidden = this.searching;
    byId("count").textContent = this.searching
      ? `${counted(this.rows.length)} found`
      : `${counted(this.rows.length)} of ${counted(layer.data.listed)}`;
    byId("measure").textContent = !this.searching && layer.data.valueColumn ? layer.data.legend.title : "";
    byId("list").replaceChildren();
    byId("scroller").scrollTop = 0;
    this.extend();
  }

  ranked(layer) {
    return layer.listed().filter((feature) => layer.passes(feature)).map((feature) => [layer, feature]);
  }

  // In every layer, whatever is filtered out: whole ids first, and the chosen ranking before the rest.
  matches(wanted) {
    const whole = [], partial = [];
    for (const layer of new Set([this.layer, ...this.searched])) {
      layer.folded ??= layer.listed().map((feature) => [layer.text("id", feature), layer.name(feature)].map(folded));
      layer.folded.forEach(([id, name], feature) => {
        if (id.includes(wanted) || name.includes(wanted)) (id === wanted ? whole : partial).push([layer, feature]);
      });
    }
    return whole.concat(partial);
  }

  extend() {
    const list = byId("list"), shown = list.children.length;
    list.append(...this.rows.slice(shown, shown + PAGE).map(([layer, feature]) => this.row(layer, feature)));
    byId("more").hidden = list.children.length >= this.rows.length;
  }

  row(layer, feature) {
    const { symbols, symbol, shape, ranked, valueColumn } = layer.data;
    const figure = (column) => layer.text(column, feature).replace("unknown", "–");
    const apart = layer.data.apart[symbol[feature]]; // its number would mislead
    const source = this.scene.groups.length > 1 ? `${layer.title} · ${layer.group.title}` : layer.title;
    const button = element(
      "button",
      { type: "button" },
      element("span", { className: "rank" }, ranked ? figure("rank") : ""),
      swatch(shape, ...symbols[symbol[feature]]),
      element(
        "span",
        { className: "name" },
        element("bdi", {}, layer.text("id", feature)),
        layer.name(feature) ? element("small", { className: "known-as" }, layer.name(feature)) : null,
        this.searching ? element("small", {}, source) : null,
      ),
      apart ? element("small", {}, apart) : element("span", {}, valueColumn ? figure(valueColumn) : ""),
    );
    button.onclick = () => {
      byId("list").querySelector("[aria-current]")?.removeAttribute("aria-current");
      button.setAttribute("aria-current", "true");
      this.scene.zoomTo(layer, feature);
    };
    return element("li", {}, button);
  }
}
