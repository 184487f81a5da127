// The map. It asks the server what any client could, by relative URLs, so a proxy may add a prefix.
// Text from the server goes into the page only through textContent.

const element = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const write = (id, text) => { element(id).textContent = text; };

const HEALTH_MILLISECONDS = 10_000;
const DRAG_PIXELS = 4; // A pointer that moves less than this has clicked.

async function get(url) {
  const response = await fetch(url).catch(() => { throw new Error("the server does not answer"); });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.message);
  return answer;
}

// The network on a canvas, in Mercator's projection, to drag, zoom and click on.
class RoadMap {
  constructor(canvas, degrees, onClick) {
    Object.assign(this, { canvas, stops: [], line: [], roads: new Path2D() });
    this.meridian = degrees[0]; // Counting from here keeps a network whole across the date line.
    let [left, top, right, bottom, drawing] = [Infinity, Infinity, -Infinity, -Infinity, false];
    for (let i = 0; i < degrees.length; i += 2) {
      if (Number.isNaN(degrees[i])) { drawing = false; continue; }
      const [x, y] = this.project([degrees[i], degrees[i + 1]]);
      if (drawing) this.roads.lineTo(x, y); else this.roads.moveTo(x, y);
      [left, right] = [Math.min(left, x), Math.max(right, x)];
      [top, bottom, drawing] = [Math.min(top, y), Math.max(bottom, y), true];
    }
    this.centre = [(left + right) / 2, (top + bottom) / 2];
    const fit = Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (bottom - top));
    this.scale = 0.92 * fit;
    this.listen(onClick);
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  project([longitude, latitude]) {
    const north = Math.asinh(Math.tan(latitude * Math.PI / 180)) * 180 / Math.PI;
    this.parallel ??= north;
    return [((longitude - this.meridian + 540) % 360) - 180, this.parallel - north];
  }

  degreesAt(pixel) {
    const [x, y] = this.offset(pixel).map((far, axis) => this.centre[axis] + far / this.scale);
    const latitude = Math.atan(Math.sinh((this.parallel - y) * Math.PI / 180)) * 180 / Math.PI;
    return [((x + this.meridian + 540) % 360) - 180, latitude];
  }

  pixelOf(degrees) {
    const middle = this.offset([0, 0]);
    return this.project(degrees).map((at, axis) => (at - this.centre[axis]) * this.scale - middle[axis]);
  }

  offset([x, y]) {
    return [x - this.canvas.clientWidth / 2, y - this.canvas.clientHeight / 2];
  }

  zoom(factor, offset = [0, 0]) {
    this.centre = this.centre.map((at, axis) => at + offset[axis] / this.scale * (1 - 1 / factor));
    this.scale *= factor;
    this.draw();
  }

  listen(onClick) {
    const pixel = (event) => [event.offsetX, event.offsetY];
    let press = null;
    this.canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      press = { pixel: pixel(event), centre: this.centre, dragged: false };
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (!press) return;
      const moved = pixel(event).map((at, axis) => at - press.pixel[axis]);
      press.dragged ||= Math.hypot(...moved) > DRAG_PIXELS;
      if (!press.dragged) return;
      this.centre = press.centre.map((at, axis) => at - moved[axis] / this.scale);
      this.draw();
    };
    this.canvas.onpointerup = (event) => {
      if (press && !press.dragged) onClick(this.degreesAt(pixel(event)));
      press = null;
    };
    this.canvas.onpointercancel = () => { press = null; };
    this.canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 500), this.offset(pixel(event)));
    };
  }

  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.paint());
  }

  paint() {
    const { canvas, scale } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.save();
    pen.translate(canvas.clientWidth / 2, canvas.clientHeight / 2);
    pen.scale(scale, scale);
    pen.translate(-this.centre[0], -this.centre[1]);
    // Lines up to one pixel wide are drawn many times faster.
    Object.assign(pen, { strokeStyle: colour("road"), lineWidth: 0.99 / scale / devicePixelRatio });
    pen.stroke(this.roads);
    pen.restore();

    Object.assign(pen, { lineJoin: "round", lineCap: "round" });
    pen.beginPath();
    for (const point of this.line) pen.lineTo(...this.pixelOf(point));
    for (const [strokeStyle, lineWidth] of [["white", 8], [colour("route"), 4]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
    Object.assign(pen, { font: "bold 12px sans-serif", textAlign: "center", textBaseline: "middle" });
    this.stops.forEach((stop, index) => {
      const [x, y] = this.pixelOf(stop);
      pen.beginPath();
      pen.arc(x, y, 11, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: colour("ink") }).fill();
      Object.assign(pen, { fillStyle: "white" }).fillText(index + 1, x, y + 1);
    });
  }
}

// Times are on the model's clock. They are handled as UTC, so that the browser's zone stays out.
const instant = (time) => new Date(`${time}Z`);
const later = (time, seconds) => new Date(+instant(time) + 1000 * seconds).toISOString();
const clock = (time, seconds = 0) => later(time, seconds).slice(11, 16);
const minutes = (seconds) => (seconds / 60).toFixed(seconds < 6000 ? 1 : 0);

function span(lower, upper) {
  if (upper === null) return "with no upper bound";
  return lower ? `between ${minutes(lower)} and ${minutes(upper)} min` : `at most ${minutes(upper)} min`;
}

function showRoute({ routes: [route], guarantee }) {
  const { duration, duration_lower: lower, duration_upper: upper, depart, legs } = route;
  write("estimate", `${minutes(duration)} min`);
  write("distance", `${(route.distance / 1000).toFixed(1)} km`);
  write("interval", `${Math.round(100 * guarantee.level)}% interval: ${span(lower, upper)}`);
  const timed = depart && upper !== null;
  const due = timed && clock(depart, Math.floor(upper) + 59);
  write("clock", timed ? `Leave at ${clock(depart)}, and be there by ${due}.` : "");
  let soFar = 0;
  element("legs").replaceChildren(...(legs.length > 1 ? legs : []).map((leg) => {
    soFar += leg.duration;
    const textContent = `After ${minutes(soFar)} min, ${span(leg.arrival_lower, leg.arrival_upper)}`;
    return Object.assign(document.createElement("li"), { textContent });
  }));
  const doubtful = route.unusual || guarantee.basis === "none" || guarantee.failed_assumptions.length;
  write("doubts", doubtful ? "The data say little about this trip, so its interval may not hold." : "");
  write("guarantee", guarantee.sentence);
}

const PLOT = { left: 30, right: 324, top: 12, bottom: 158 };

function showBand(departures, depart) {
  const svg = element("band");
  const add = (tag, attributes, textContent = "") => {
    const shape = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    svg.append(Object.assign(shape, { textContent }));
  };
  const highest = Math.max(1, ...departures.map((one) => one.duration_upper ?? one.duration)) / 60;
  const step = [0.5, 1, 2, 5, 10, 20, 30, 60, 120].find((size) => 5 * size >= highest)
    ?? 60 * Math.ceil(highest / 300);
  const ceiling = step * Math.ceil(highest / step);
  const hours = (time) => (instant(time) - instant(departures[0].depart)) / 3_600_000;
  const x = (hour) => PLOT.left + (PLOT.right - PLOT.left) * hour / 24;
  const y = (value) => PLOT.bottom - (PLOT.bottom - PLOT.top) * value / ceiling;
  const points = (key) => departures.map(
    (one) => `${x(hours(one.depart))},${y(one[key] === null ? ceiling : one[key] / 60)}`);

  svg.replaceChildren();
  for (let value = 0; value <= ceiling; value += step) {
    add("line", { class: "rule", x1: PLOT.left, x2: PLOT.right, y1: y(value), y2: y(value) });
    add("text", { x: PLOT.left - 6, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  for (let hour = 0; hour <= 24; hour += 6) {
    const label = `${String(hour).padStart(2, "0")}:00`;
    add("text", { x: x(hour), y: PLOT.bottom + 16, "text-anchor": "middle" }, label);
  }
  const outline = [...points("duration_upper"), ...points("duration_lower").reverse()];
  add("polygon", { class: "interval", points: outline.join(" ") });
  add("polyline", { class: "estimate", points: points("duration").join(" ") });
  const chosen = x(hours(depart));
  add("line", { class: "chosen", x1: chosen, x2: chosen, y1: PLOT.top, y2: PLOT.bottom });
  const weekday = instant(depart).toLocaleDateString("en", { weekday: "long", timeZone: "UTC" });
  write("caption", `Minutes, by departure on ${weekday}`);

  svg.onclick = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const quarter = Math.round(96 * (at.x - PLOT.left) / (PLOT.right - PLOT.left));
    element("time").value = later(departures[0].depart, 900 * Math.min(Math.max(quarter, 0), 95)).slice(0, 16);
    element("kind").value = "depart";
    plan();
  };
}

const clicks = [];
let map;
let asked = 0; // The answer to an earlier question may come after that to a later one.

async function plan() {
  const mine = ++asked;
  element("undo").disabled = element("clear").disabled = !clicks.length;
  map.stops = [...clicks];
  map.draw();
  element("message").className = "";
  if (clicks.length < 2) {
    element("result").hidden = true;
    map.line = [];
    return write("message", `Click on the map where the trip ${clicks.length ? "ends" : "starts"}.`);
  }
  const trip = `v1/driving/${clicks.map((point) => point.map((axis) => axis.toFixed(6))).join(";")}`;
  const alpha = element("alpha").value;
  const time = element("time").value ? { [element("kind").value]: element("time").value } : {};
  let answer;
  try {
    answer = await get(`route/${trip}?${new URLSearchParams({ alpha, geometries: "geojson", ...time })}`);
    if (mine !== asked) return;
    const [{ depart, geometry }] = answer.routes;
    map.line = geometry.coordinates;
    map.stops = answer.waypoints.map((waypoint) => waypoint.location);
    showRoute(answer);
    element("band").replaceChildren(); // The last trip's must not stand under this one's figures.
    write("message", "Click again to add a stop.");
    element("message").className = "faint";
    element("result").hidden = false;
    map.draw();
    const day = depart && await get(`day/${trip}?${new URLSearchParams({ alpha, depart })}`);
    if (mine !== asked) return;
    if (day) showBand(day.departures, depart);
    element("day").hidden = !day;
  } catch (error) {
    if (mine !== asked) return;
    element(answer ? "day" : "result").hidden = true;
    if (!answer) map.line = [];
    map.draw();
    // The server counts coordinates from 0, and the map its stops from 1.
    const text = error.message.replace(/coordinate (\d+)/g, (_, index) => `stop ${+index + 1}`);
    write("message", `${text[0].toUpperCase()}${text.slice(1)}.`);
    element("message").className = "warning";
  }
}

async function describeModel() {
  const { model, live, error } = await get("health");
  document.title = `${model.name} · cia-graph`;
  write("name", model.name);
  const records = model.evidence === "journeys" ? "journeys" : "readings";
  write("about", [
    model.last
      ? `${model.days} days of ${records}, up to ${model.last.slice(0, 10)}.`
      : "One average time per link: the interval covers the unmeasured links, but not daily variation.",
    live?.newest ? `The newest live reading is ${Math.round(live.age_seconds / 60)} min old.` : "",
    error ? `The model's file cannot be used, so an earlier one is served: ${error}.` : "",
  ].join(" "));
  return { model, live };
}

async function start() {
  const { model, live } = await describeModel();
  const time = element("time");
  // Until a time is chosen, the field shows its default, which follows the live readings' clock.
  const follow = (state) => { if (state.live) time.defaultValue = state.live.now.slice(0, 16); };
  if (model.last) time.defaultValue = `${later(model.last, 86_400).slice(0, 10)}T08:00`;
  element("times").hidden = !model.last;
  follow({ live });
  setInterval(() => describeModel().then(follow, () => {}), HEALTH_MILLISECONDS);
  const degrees = new Float32Array(await (await fetch("roads")).arrayBuffer());
  map = new RoadMap(element("map"), degrees, (point) => { clicks.push(point); plan(); });
  element("question").onchange = plan;
  element("question").onsubmit = (event) => event.preventDefault();
  element("undo").onclick = () => { clicks.pop(); plan(); };
  element("clear").onclick = () => { clicks.length = 0; plan(); };
  element("closer").onclick = () => map.zoom(1.6);
  element("further").onclick = () => map.zoom(1 / 1.6);
  plan();
}

start().catch((error) => write("message", `The map cannot be shown: ${error.message}.`));
