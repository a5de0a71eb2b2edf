// The time slider: it moves a centre with its circles, and recolours one layer.
"use strict";

const FIRST_LETTER = "A".charCodeAt(0);
const PLAY_MS = 12000; // for a whole animation, unless it has few or very many steps
const circleColour = (place) => ["#cc79a7", "#0072b2", "#009e73"][place % 3];

class Player {
  constructor(scene) {
    this.scene = scene;
    this.shows = scene.vectors.flatMap((layer) => layer.data.animations.map((data) => ({ layer, data })));
    this.marks = L.layerGroup().addTo(scene.map);
    if (!this.shows.length) return;

    const choice = byId("animation");
    choice.append(...this.shows.map(({ data }, place) => new Option(data.title, place)));
    choice.disabled = this.shows.length === 1;
    choice.onchange = () => {
      this.choose(this.shows[choice.value]);
      this.seek(0);
    };
    byId("time").oninput = () => {
      this.pause();
      this.seek(Number(byId("time").value));
    };
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("stop").onclick = () => this.stop();
    scene.on("change", () => this.follow());
    this.choose(this.shows[0]);
  }

  // The slider is there for whichever analysis is on the map.
  follow() {
    const shown = [this.show, ...this.shows].find(({ layer }) => this.scene.isShown(layer.group));
    byId("player").hidden = !shown;
    if (shown && shown !== this.show) this.choose(shown);
    else if (!shown) this.reset();
  }

  choose(show) {
    if (this.show) this.reset();
    this.show = show;
    this.last = show.data.times.length - 1;
    byId("animation").value = this.shows.indexOf(show);
    byId("time").max = this.last;
  }

  seek(time) {
    const { layer, data } = this.show;
    const symbol = Uint8Array.from(data.words[time], (letter) => letter.charCodeAt(0) - FIRST_LETTER);
    layer.look = { symbols: data.symbols, legend: data.legend, symbol };
    byId("time").value = time;
    byId("clock").textContent = data.times[time];
    byId("stop").hidden = false;
    byId("circles").replaceChildren(...data.radii.map(([caption], place) =>
      element("li", {}, swatch("dashes", circleColour(place), 1), caption)));
    this.markCentre(data, time);
    this.scene.reveal(layer);
  }

  markCentre({ lon, lat, radii }, time) {
    this.marks.clearLayers();
    if (lon[time] === null || lat[time] === null) return;
    const centre = L.latLng(lat[time], lon[time]);
    radii.forEach(([, metres], place) => {
      const look = { color: circleColour(place), weight: 2, dashArray: "6 6", fill: false, interactive: false };
      if (metres[time]) L.circle(centre, { radius: metres[time], ...look }).addTo(this.marks);
    });
    const look = { radius: 6, color: "#fff", weight: 2, fillColor: "#2b3440", fillOpacity: 1, interactive: false };
    L.circleMarker(centre, { ...look, className: "centre" }).addTo(this.marks);
  }

  play() {
    const now = () => Number(byId("time").value);
    this.seek(now() === this.last ? 0 : now());
    const wait = Math.min(500, Math.max(60, PLAY_MS / this.last));
    this.timer = setInterval(() => (now() < this.last ? this.seek(now() + 1) : this.pause()), wait);
    byId("play").textContent = "Pause";
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    byId("play").textContent = "Play";
  }

  stop() {
    this.reset();
    this.scene.refresh();
  }

  reset() {
    this.pause();
    this.show.layer.look = this.show.layer.data;
    this.marks.clearLayers();
    byId("time").value = 0;
    byId("clock").textContent = "";
    byId("stop").hidden = true;
    byId("circles").replaceChildren();
  }
}
